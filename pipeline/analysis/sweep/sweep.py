"""A sweep: the equilibrium at every combination of some values of some inputs."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline.analysis.sweep.cases import (
    Case,
    CaseResult,
    CaseTable,
    case_notes,
    describe_cases,
    prepare_cases,
    solve_cases,
)
from pipeline.analysis.workers import Workers
from pipeline.errors import InputError
from pipeline.io.assumptions import shown
from pipeline.market.display import summary_html
from pipeline.market.drivers import Driver, Value, read_driver
from pipeline.market.factory import assumptions_of
from pipeline.market.model import Market
from pipeline.messages import say
from pipeline.names import counted, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables.sweep import FIGURES, SWEEP

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "sweep"
MOST_CASES = 10_000

Values = Mapping[str, Iterable[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(CaseTable):
    """The certified results of a sweep. Get one from `sweep`.

    Attributes
    ----------
    table
        A row for each case, period and element, with a column for each swept input.
    inputs
        The names of those columns.
    notes
        The warnings, which name any case that failed.
    """

    inputs: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Sweep({self._title()})"

    def means(self, quantity: str = "price_usd_mmbtu") -> pd.DataFrame:
        """Give a quantity's mean over the periods, with a row for each case and a column for each element.

        Parameters
        ----------
        quantity
            price_usd_mmbtu, flow_mcmd, rent_usd_mmbtu, produced_mcmd, consumed_mcmd or unserved_mcmd.
            Flows are those of the links.

        Returns
        -------
        DataFrame
            Indexed by the swept values. The row of a failed case is blank.
        """
        if quantity not in FIGURES:
            raise InputError(f"A sweep has no '{quantity}'. {suggest(quantity, FIGURES)}")
        rows = self.table.dropna(subset=quantity)
        if quantity == "flow_mcmd":
            rows = rows[rows["kind"] == "link"]
        means = rows.pivot_table(quantity, "case", "element", sort=False).rename_axis(columns=None)
        cases = self.table.drop_duplicates("case").set_index("case")[list(self.inputs)]
        return means.reindex(cases.index).set_axis(cases.set_index(list(self.inputs)).index)

    def plot(self, quantity: str = "price_usd_mmbtu") -> "Figure":
        """Chart a quantity's mean against the first swept input.

        Parameters
        ----------
        quantity
            As in `means`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pipeline.analysis.sweep.plots import plot_sweep

        return plot_sweep(self.means(quantity), quantity, self.provenance)

    def _title(self) -> str:
        about = self.provenance
        cases = counted(about["certified"] + about["failed"], "case")
        return f"{about['scenario']}: {about['certified']:,} of {cases} certified"

    def _repr_html_(self) -> str:
        return summary_html(
            f"Sweep of {self._title()}",
            self.notes,
            [self.means().reset_index().astype(dict.fromkeys(self.inputs, "str"))],
            about="The mean price at each hub, in US$/MMBtu.",
            synthetic=self.provenance["synthetic"],
        )


def sweep(
    market: Market,
    set: Values | None = None,
    *,
    scale: Values | None = None,
    shift: Values | None = None,
    solver: str | None = None,
    window: int | None = None,
    step: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Solve a market at every combination of some values of some inputs.

    Parameters
    ----------
    market
        Any market. To sweep an assumption or a setting, it must come from `load_market`.
    set, scale, shift
        For each input, the values to set it to, to multiply it by, or to add to it. An input is a column
        of some rows ("links.A-B.tariff_usd_mmbtu", "sources.kind:lng.capacity_mcmd@2027"), an
        assumption ("elasticity_scale") or a scenario's setting ("horizon").
    solver, window, step
        As in `solve`. By default, those of the market's scenario.
    workers
        The number of local processes. By default, one for each processor.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.

    Returns
    -------
    Sweep
        A case that has no certified equilibrium keeps a row, which says why.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}, {"name": "B"}],
    ...     links=[{"name": "A-B", "origin": "A", "destination": "B"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "B", "demand_mcmd": 10}],
    ... )
    >>> swept = gm.sweep(market, set={"links.A-B.tariff_usd_mmbtu": [0.5, 1, 2]})
    >>> swept.means()["B"].round(2).tolist()
    [5.5, 6.0, 7.0]
    """
    where = Workers(workers, scheduler)
    inputs, values = _read_request(market, {"set": set, "scale": scale, "shift": shift})
    cases: list[Case] = [tuple(zip(inputs, chosen, strict=True)) for chosen in product(*values)]
    settings = market.lineage.solve_settings.overridden(solver, window, step)
    answers = solve_cases(prepare_cases(market, cases, settings), cases, where)

    schema = _schema(inputs, values)
    table = pd.concat(_rows(market.lineage.scenario, cases, answers), ignore_index=True)
    table = table.reindex(columns=schema.names).astype({"period": "datetime64[s]", "message": "str"})
    for column in schema.columns[2 : 2 + len(inputs)]:
        table[column.name] = table[column.name].astype("float64" if column.kind == "number" else "str")
    labels = [", ".join(f"{driver.heading} = {shown(value)}" for driver, value in case) for case in cases]
    notes = [*case_notes(KIND, labels, answers), *_idle_inputs(inputs, cases, answers), *market.notes]
    provenance = describe_cases(KIND, market, settings, answers)
    provenance["swept"] = {driver.heading: list(own) for driver, own in zip(inputs, values, strict=True)}
    return Sweep(table, schema, tuple(notes), provenance, tuple(driver.heading for driver in inputs))


def _read_request(
    market: Market, request: Mapping[str, Values | None]
) -> tuple[list[Driver], list[list[Value]]]:
    assumptions = assumptions_of(market)
    inputs, values = [], []
    for operation, lists in request.items():
        if lists is not None and not isinstance(lists, Mapping):
            raise InputError(f"`{operation}` takes a list of values for each input: {{'name': [1, 2]}}.")
        for key, given in (lists or {}).items():
            driver = read_driver(key, operation, market, assumptions)
            if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
                raise InputError(f"{key}: {given!r} is not a list of values. Write one such as [1, 2, 3].")
            own = [driver.read(value) for value in given]
            if not own or len(dict.fromkeys(own)) < len(own):
                raise InputError(f"{key}: give at least one value, and each value once.")
            inputs.append(driver)
            values.append(own)
    if not inputs:
        raise InputError("A sweep needs an input and its values. Give them with set, scale or shift.")
    if (count := math.prod(map(len, values))) > MOST_CASES:
        raise InputError(f"These values make {count:,} cases. Give fewer, for {MOST_CASES:,} at most.")
    return inputs, values


def _schema(inputs: Sequence[Driver], values: Sequence[Sequence[Value]]) -> Schema:
    """Put a column for each swept input after `scenario` and `case`."""
    swept = []
    for driver, own in zip(inputs, values, strict=True):
        is_text = any(isinstance(value, str) for value in own)
        swept.append(Column(driver.heading, "text" if is_text else "number", "The swept value."))
    return replace(SWEEP, columns=(*SWEEP.columns[:2], *swept, *SWEEP.columns[2:]))


def _rows(scenario: str, cases: Sequence[Case], answers: Sequence[CaseResult]) -> Iterator[pd.DataFrame]:
    for place, (case, answer) in enumerate(zip(cases, answers, strict=True)):
        figures = pd.DataFrame({"message": [answer.message]}) if answer.figures is None else answer.figures
        swept = {driver.heading: pd.Series(value, figures.index, object) for driver, value in case}
        yield figures.assign(scenario=scenario, case=place, residual=answer.residual, **swept)


def _idle_inputs(
    inputs: Sequence[Driver], cases: Sequence[Case], answers: Sequence[CaseResult]
) -> Iterator[Note]:
    """Warn of each input whose values all give the same result, whatever the other inputs are."""
    for place, driver in enumerate(inputs):
        groups: dict[tuple[Value, ...], list[CaseResult]] = {}
        for case, answer in zip(cases, answers, strict=True):
            others = tuple(value for other, (_, value) in enumerate(case) if other != place)
            groups.setdefault(others, []).append(answer)
        if len(groups) < len(cases) and all(_agree(group) for group in groups.values()):
            yield Note(KIND, "warning", say("idle_input", input=driver.heading), effect=0.1)


def _agree(answers: Sequence[CaseResult]) -> bool:
    tables = [answer.figures[list(FIGURES)] for answer in answers if answer.figures is not None]
    return len(tables) == len(answers) and all(
        table.shape == tables[0].shape and np.allclose(table, tables[0], atol=1e-6, equal_nan=True)
        for table in tables
    )
