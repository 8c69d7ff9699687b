"""Two stages: one investment for all of a market's states, then each state's own flows and prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.ensemble.planning import market_plan
from pipeline.equilibrium.certificate import Certificate
from pipeline.equilibrium.results.result import Result
from pipeline.equilibrium.rolling import Backends
from pipeline.equilibrium.solvers.catalogue import open_backends
from pipeline.equilibrium.two_stage import StatesSolver, welfare_under_mean_plan, welfare_with_foresight
from pipeline.errors import InputError
from pipeline.io.files import sha256
from pipeline.io.read import read_table
from pipeline.io.settings import count, number
from pipeline.market.changes import Override, read_override
from pipeline.market.display import summary_html
from pipeline.market.model import TABLES, Market
from pipeline.market.rows import typed_frame
from pipeline.messages import say
from pipeline.names import counted, normalize_name, spelling_among
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.results import BY_NAME
from pipeline.schemas.tables.two_stage import STATE_CHANGES
from pipeline.schemas.validate import validate

MOST_STATES = 10_000
_PROBABILITY_TOLERANCE = 1e-3  # so that thirds can be typed as 0.3333
_NOISE = 1e-8  # as a share of welfare


@dataclass(frozen=True, eq=False)
class States:
    """Each state's market by its name, and their probabilities in the same order."""

    markets: Mapping[str, Market]
    probabilities: np.ndarray
    notes: tuple[Note, ...] = ()
    origin: Mapping[str, Any] = field(default_factory=dict)  # for the record of a publication


@dataclass(frozen=True, eq=False, repr=False)
class TwoStage:
    """A certified two-stage equilibrium. `two_stage["dry"]` is that state's Result.

    Attributes
    ----------
    results
        Each state's Result, by its name. All have the same `investment` and `projects`.
    certificate
        The check of every state, and of the expected rents that pay for the investment.
    """

    market: Market
    results: Mapping[str, Result]
    certificate: Certificate
    _states: States
    _backends: Backends

    def __getitem__(self, state: str) -> Result:
        return self.results[spelling_among(state, self.results, "state")]

    def __repr__(self) -> str:
        return f"TwoStage({counted(len(self.results), 'state')}, residual={self.certificate.residual:.1e})"

    @property
    def probabilities(self) -> pd.Series:
        """Each state's probability."""
        return pd.Series(self._states.probabilities, index=list(self.results), name="probability")

    @property
    def origin(self) -> Mapping[str, Any]:
        """Where the states came from: a file and its hash, or the draws and their seed."""
        return self._states.origin

    @property
    def investment(self) -> pd.DataFrame:
        """The shared capacity that is added for the whole horizon."""
        return self._first.investment.drop(columns="scenario")

    @property
    def projects(self) -> pd.DataFrame:
        """The shared plan of what to build and when."""
        return self._first.projects.drop(columns="scenario")

    @property
    def prices(self) -> pd.DataFrame:
        """Every state's prices. The column `scenario` holds the state."""
        return self.table("prices")

    def table(self, name: str) -> pd.DataFrame:
        """Return a result table, such as "supply", with every state's rows."""
        name = spelling_among(name, BY_NAME, "result table")
        return pd.concat([getattr(result, name) for result in self.results.values()], ignore_index=True)

    @cached_property
    def welfare(self) -> pd.DataFrame:
        """Each state's welfare under three plans. On first use, this solves each state twice more."""
        markets, probabilities = self._states.markets, self._states.probabilities
        shared = [
            result.market.stock_weight @ result.surplus.groupby("period")["surplus_usd"].sum().to_numpy()
            for result in self.results.values()
        ]
        columns = {
            "state": pd.array(list(markets), dtype="str"),
            "probability": probabilities,
            "welfare_usd": shared,
            "foresight_welfare_usd": welfare_with_foresight(markets, self._backends),
            "mean_plan_welfare_usd": welfare_under_mean_plan(markets, probabilities, self._backends),
        }
        return pd.DataFrame(columns)

    @property
    def value_of_stochastic_solution(self) -> float:
        """The expected gain in US$ over planning for the mean market. Infinite if that plan fails a state."""
        gain = self._expected_gain("welfare_usd", "mean_plan_welfare_usd")
        return np.inf if np.isnan(gain) else gain

    @property
    def value_of_perfect_information(self) -> float:
        """The expected gain in US$ from knowing the state before investing."""
        return self._expected_gain("foresight_welfare_usd", "welfare_usd")

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """The warnings on the inputs and on each state, and what to build."""
        notes = list(self._states.notes)
        if self.investment.empty and self.projects.empty:
            notes.append(Note("states", "warning", say("nothing_to_build"), effect=0.1))
        for name, result in self.results.items():
            notes += [_in_state(name, note) if note.level == "warning" else note for note in result.notes]
        return tuple(dict.fromkeys(notes))

    @property
    def _first(self) -> Result:
        return next(iter(self.results.values()))

    def _expected_gain(self, better: str, worse: str) -> float:
        gain = float(self._states.probabilities @ (self.welfare[better] - self.welfare[worse]).to_numpy())
        return 0.0 if abs(gain) <= _NOISE * self.welfare["welfare_usd"].abs().max() else gain

    def _repr_html_(self) -> str:
        prices = self.prices.pivot_table("price_usd_mmbtu", "scenario", "hub", sort=False)
        expected = (
            (self.probabilities @ prices).rename_axis("Hub").reset_index(name="Expected price, US$/MMBtu")
        )
        orders = self.projects.query("ordered_size > 0")[["project", "period", "ordered_size", "capital_usd"]]
        title = f"Certified equilibrium of {counted(len(self.results), 'state')} that share their investment"
        tables = [self.investment.drop(columns="period"), orders, expected]
        return summary_html(title, self.notes, tables, synthetic=self.market.synthetic)


def two_stage(
    market: Market,
    states: Path | str | pd.DataFrame | Mapping[str, tuple[float, Market]] | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    solver: str | None = None,
) -> TwoStage:
    """Choose the investment before knowing which state will come, and find each state's flows and prices.

    Parameters
    ----------
    market
        A market with `projects`, or with a cost of expansion.
    states
        A table of each state's probability and changes, as a file or a DataFrame. Or by name, each state's
        probability and market.
    draws, seed
        In place of `states`: this many equally likely draws of the market's ensemble.
    solver
        The back end. By default, that of the market's scenario.

    Returns
    -------
    TwoStage
        With `investment`, `projects`, `prices`, `value_of_stochastic_solution` and
        `value_of_perfect_information`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> new = {"capacity_mcmd": 0, "expand_usd_mmbtu": 1}
    >>> market = gm.Market.from_frames(
    ...     {"start": "2030", "periods": 1, "frequency": "year"},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 4, **new}],
    ...     elastic=[{"name": "Town", "at": "A", "form": "linear", "a": 10, "b": 1}],
    ... )
    >>> cold = market.override("elastic", set={"a": 20})
    >>> plan = gm.two_stage(market, {"mild": (0.5, market), "cold": (0.5, cold)})
    >>> plan.investment["added_mcmd"].round(3).tolist(), plan.prices["price_usd_mmbtu"].round(3).tolist()
    ([14.0], [4.0, 6.0])
    """
    if not isinstance(market, Market):
        raise InputError(f"two_stage needs a Market, not {type(market).__name__}. Get one from load_market.")
    if (states is None) == (draws is None):
        raise InputError("Give the states as a table, or give a number of draws, but not both.")
    if draws is not None:
        chosen = states_from_draws(market, draws, seed)
    elif isinstance(states, Mapping):
        chosen = _given_states(market, states)
    else:
        chosen = states_from_table(market, states)
    backends = open_backends(market.lineage.solve_settings.overridden(solver).solver)
    results, certificate = StatesSolver(chosen.markets, chosen.probabilities, backends).solve()
    return TwoStage(market, results, certificate, chosen, backends)


def _in_state(state: str, note: Note) -> Note:
    return replace(note, text=say("in_state", state=state, warning=note.text))


def _given_states(market: Market, states: Mapping[str, tuple[float, Market]]) -> States:
    for name, state in states.items():
        if not (isinstance(state, tuple | list) and len(state) == 2 and isinstance(state[1], Market)):
            raise InputError(f"The state '{name}' must be a probability and a Market, as in (0.5, market).")
    markets = {str(name): own for name, (_, own) in states.items()}
    probabilities = {str(name): probability for name, (probability, _) in states.items()}
    checked = checked_states(markets, probabilities, "`states`")
    return States(markets, checked.probabilities, (*market.notes, *checked.notes))


def states_from_draws(market: Market, draws: int, seed: int) -> States:
    """Take the first draws of the market's ensemble as equally likely states."""
    if count(draws, 1, "`draws`") > MOST_STATES:
        raise InputError(f"`draws` is {draws:,}. Give {MOST_STATES:,} at most.")
    plan = market_plan(market, seed, market.lineage.solve_settings.overridden(window=market.calendar.periods))
    markets = {f"draw {draw}": plan.draw(draw) for draw in range(int(draws))}
    states = checked_states(markets, dict.fromkeys(markets, 1 / draws), "The draws")
    return replace(states, notes=plan.notes, origin={"draws": int(draws), "seed": int(seed)})


def states_from_table(market: Market, table: Path | str | pd.DataFrame) -> States:
    """Apply each state's rows of a table to the market, in their order."""
    notes: list[Note] = []
    origin: dict[str, Any] = {}
    if isinstance(table, Path | str):
        file, where = Path(table).expanduser(), str(table)
        if not file.is_file():
            raise InputError(f"{file} is not a file. Give a table of states, as CSV or Excel.")
        rows = read_table(file, STATE_CHANGES, notes, frequency=market.calendar.date_unit)
        origin["states"] = {file.name: sha256(file)}
        origin["read_from"] = [str(file.resolve())]
    else:
        rows, where = typed_frame(table, STATE_CHANGES), "The table of states"
    validate(rows, STATE_CHANGES, where)
    markets, probabilities = {}, {}
    for _, own in rows.groupby(rows["state"].map(normalize_name), sort=False):
        name = own["state"].iloc[0]
        probabilities[name] = _probability(own, where)
        overrides = [_override(row, f"{where}, row {label}") for label, row in own.iterrows()]
        markets[name], remarks = market.with_changes(filter(None, overrides), f"{where}: the state '{name}'")
        notes += [note for note in remarks if note.code != "changes_nothing"]  # one state is the base
    states = checked_states(markets, probabilities, where)
    return replace(states, notes=(*market.notes, *notes, *states.notes), origin=origin)


def _probability(rows: pd.DataFrame, where: str) -> float:
    given = rows["probability"].dropna().unique()
    if len(given) != 1:
        raise InputError(
            f"{where}, row {rows.index[0]}: the state '{rows['state'].iloc[0]}' has "
            f"{len(given)} probabilities. Give it one."
        )
    return float(given[0])


def _override(row: pd.Series, where: str) -> Override | None:
    given = row.drop(["state", "probability"]).dropna()
    if given.empty:
        return None
    if missing := [column for column in ("table", "column", "value") if column not in given]:
        raise InputError(f"{where}: `{missing[0]}` is blank. A change needs a table, a column and a value.")
    block = {key: given[key] for key in ("name", "kind", "from", "to") if key in given}
    block[given.get("operation", "set")] = {given["column"]: given["value"]}
    return read_override(given["table"], block, where)


def checked_states(markets: Mapping[str, Market], probabilities: Mapping[str, float], where: str) -> States:
    """Require probabilities that sum to 1, and markets that differ only in what happens after investing."""
    if not 1 <= len(markets) <= MOST_STATES:
        raise InputError(f"{where} has {len(markets):,} states. Give from 1 to {MOST_STATES:,}.")
    shares = np.array([number(probabilities[name], f"{where}, state '{name}'") for name in markets])
    for name, share in zip(markets, shares, strict=True):
        if share <= 0:
            raise InputError(
                f"{where}: the state '{name}' has a probability of {share:g}. Raise it, or drop it."
            )
    if abs(shares.sum() - 1) > _PROBABILITY_TOLERANCE:
        raise InputError(f"{where}: the probabilities sum to {shares.sum():g}. Make them sum to 1.")
    notes = []
    if not math.isclose(shares.sum(), 1):
        scaled = say("probabilities_scaled", total=shares.sum())
        notes.append(Note("states", "info", scaled))
    (first_name, first), *others = markets.items()
    if any((market.owners["conduct"] > 0).any() for market in markets.values()):
        raise InputError(
            f"{where}: an owner has market power, which two stages cannot have. Set conduct to 0."
        )
    for name, market in others:
        if difference := _forbidden_difference(first, market):
            raise InputError(f"{where}: the states '{first_name}' and '{name}' differ in {difference}.")
    return States(markets, shares / shares.sum(), tuple(notes))


def _forbidden_difference(a: Market, b: Market) -> str:
    ignored = {"description": None, "synthetic": None}
    if a.settings() | ignored != b.settings() | ignored:
        return "their settings. Give them the same market.toml"
    for name in TABLES:
        one, other = a.table(name), b.table(name)
        if one.names != other.names or one.text != other.text:
            return f"the rows of {name}. Give every state the same rows, and change only their numbers"
        for column in one.values:
            is_investment = name == "projects" or column.startswith("expand_")
            if is_investment and not np.array_equal(one[column], other[column], equal_nan=True):
                return (
                    f"{column} of {name}. The investment is shared, so give it the same terms in every state"
                )
    return ""
