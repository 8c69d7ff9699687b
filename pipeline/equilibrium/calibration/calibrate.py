"""Calibrating any market: reading observations, fitting quantities and prices, and shifting its curves."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pipeline.equilibrium.calibration.fitting import (
    AT_BOUND_MCMD,
    Links,
    fade,
    fit_errors,
    fit_hub_prices,
    fit_table,
    nearest,
)
from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.window import Outcome
from pipeline.errors import InputError, listing
from pipeline.io.assumptions import load_assumptions
from pipeline.io.read import read_table
from pipeline.market.calendar import DAYS_PER_YEAR
from pipeline.market.demand import wanted
from pipeline.market.model import Market, make_market
from pipeline.market.rows import typed_frame
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.calibration import OBSERVED
from pipeline.schemas.validate import validate

_UNOBSERVED_WEIGHT = 1e-5  # of a hub's price, beside 1 for one that is observed
_MARKUP_ROUNDS = 12
_REPORTED_MISFIT = 0.01  # of the largest observation of its kind

Observations = dict[str, np.ndarray]  # by kind: periods by elements, with NaN where there is no observation
_ELEMENTS = {"price": "hub", "supply": "source", "flow": "link", "demand": "consumer"}

# How firmly a quantity is held to its target. A route only has to carry what the agents need.
_OBSERVED, _AGENT, _ROUTE = 1e5, 1.0, 1e-4
_PLAY_MCMD = 1e-7  # what rounding may have left of the first fit's balances


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated market, and how well it reproduces the observations.

    Attributes
    ----------
    market : Market
        The market with its curves shifted. Its `notes` name any observation that it misses.
    fit : pandas.DataFrame
        Each observation beside its value in that market's certified equilibrium.
    """

    market: Market
    fit: pd.DataFrame

    @property
    def errors(self) -> pd.DataFrame:
        """The mean and the largest absolute error of each kind of observation."""
        return fit_errors(self.fit)


@dataclass(frozen=True, eq=False)
class Target:
    """The equilibrium to reproduce. Its arrays have a row for each of `periods`."""

    periods: np.ndarray
    prices: np.ndarray
    supply: np.ndarray  # by source
    demand: np.ndarray  # by consumer
    fade_per_month: float

    def extend(self, shift: np.ndarray, market: Market) -> np.ndarray:
        """Extend the calibrated periods' shifts to all periods: from the latest, fading to their mean."""
        per_year = DAYS_PER_YEAR / market.calendar.typical_days
        rate = self.fade_per_month ** (12 / per_year)
        return fade(shift, self.periods, np.arange(market.calendar.periods), rate, round(per_year))


def calibrate(
    market: Market, observed: pd.DataFrame | str | Path, *, fade: float | None = None
) -> Calibration:
    """Shift a market's cost and demand curves, so that its equilibrium reproduces what was observed.

    The network is fitted as a whole: first the nearest quantities that balance at every hub, then the nearest
    prices at which shippers would choose those flows, then each curve through its price and quantity.

    Parameters
    ----------
    market : Market
        The market. Its tariffs, capacities and slopes are kept, but a source with a flat cost gets a slope.
    observed : pandas.DataFrame or path
        Rows of `kind`, `name`, `value` and, optionally, `period`. The kind is "price" for a hub, "supply" for
        a source, "flow" for a link or "demand" for a consumer. A row with no period holds in every period.
    fade : float, optional
        Periods with no observation take the latest shift, fading to the mean shift. This share of the gap
        between the two is left after a month. The default is the assumption `fade_per_month`.

    Returns
    -------
    Calibration
        The calibrated market, and the table of its fit.

    Examples
    --------
    >>> import gasmarket as gm, pandas as pd
    >>> from pipeline.market.generate import generate_market
    >>> market = generate_market(seed=1, hubs=1, periods=2)
    >>> observed = pd.DataFrame({"kind": ["price"], "name": market.hubs.names, "value": 9.5})
    >>> gm.calibrate(market, observed).fit["fitted"].round(2).tolist()
    [9.5, 9.5]
    """
    assumptions = load_assumptions()
    rate = assumptions.number("fade_per_month") if fade is None else fade
    if not 0 <= rate <= 1:
        raise InputError(f"The fade is {rate:g}. Give a share from 0 to 1.")
    notes: list[Note] = []
    seen = read_observed(observed, market, notes)

    target = _target(market, seen, solve(market).outcome, rate)
    shaped = _with_observed_fixed_demand(market, seen, target)
    shaped = with_rising_costs(shaped, target, assumptions.number("flat_cost_rise_share"))
    shaped = with_fitted_demand(shaped, target)
    markup = np.zeros_like(target.supply)
    for _ in range(_MARKUP_ROUNDS):
        fitted = with_fitted_costs(shaped, target, markup)
        calibrated = make_market(fitted.settings(), fitted.frames(), "The calibrated market")
        outcome = solve(calibrated).outcome
        earlier, markup = markup, _markup_at_target(calibrated, outcome, target)
        if np.allclose(markup, earlier, atol=1e-4):
            break

    equilibrium = {
        "price": outcome.price,
        "supply": outcome.produced,
        "flow": outcome.link_flow,
        "demand": outcome.consumed,
    }
    fit = fit_table(_labelled(seen, market), _labelled(equilibrium, market))
    notes = [*market.notes, *notes, *calibrated.notes, *_misfits(fit)]
    return Calibration(replace(calibrated, notes=tuple(dict.fromkeys(notes))), fit)


def _target(market: Market, seen: Observations, typed: Outcome, rate: float) -> Target:
    """Fit quantities, and then prices, in each period that has an observation.

    `typed` is the equilibrium of the market before calibration. What is not observed stays near its value
    there, and its use of storage is taken as it is.
    """
    periods = np.flatnonzero(~np.isnan(np.hstack(list(seen.values()))).all(axis=1))
    quantities = np.array([_fit_period(market, seen, typed, period) for period in periods.tolist()])
    ends = np.cumsum([len(market.sources), len(market.consumers), len(market.links)])
    supply, demand, flow, _ = np.split(quantities, ends, axis=1)
    prices, usual = seen["price"][periods], typed.price[periods]
    is_seen = ~np.isnan(prices)
    mean_gap = np.nansum(prices - usual, axis=1) / np.maximum(is_seen.sum(axis=1), 1)
    links = Links(
        market.origins.group,
        market.destinations.group,
        tariff=market.links["tariff_usd_mmbtu"][periods],
        loss=market.links["loss"][periods],
        capacity=market.links.limit("capacity_mcmd")[periods],
    )
    wanted = np.where(is_seen, prices, usual + mean_gap[:, None])
    weight = np.where(is_seen | ~is_seen.any(axis=1, keepdims=True), 1.0, _UNOBSERVED_WEIGHT)
    return Target(periods, fit_hub_prices(wanted, weight, links, flow), supply, demand, rate)


def _with_observed_fixed_demand(market: Market, seen: Observations, target: Target) -> Market:
    """Give each fixed consumer that was observed its fitted demand."""
    demand, fixed = market.inelastic["demand_mcmd"], len(market.inelastic)
    is_seen = ~np.isnan(seen["demand"][target.periods, :fixed])
    shift = np.where(is_seen, target.demand[:, :fixed] - demand[target.periods], 0.0)
    return market.with_values(
        "inelastic", "demand_mcmd", np.maximum(demand + target.extend(shift, market), 0)
    )


def _markup_at_target(market: Market, outcome: Outcome, target: Target) -> np.ndarray:
    """Scale each source's markup to its owner's fitted output, to which a Cournot markup is proportional."""
    owner, names = pd.factorize(np.array(market.sources.owners, object))
    owns = owner[:, None] == np.arange(len(names))
    produced = (outcome.produced[target.periods] @ owns)[:, owner]
    fitted = (target.supply @ owns)[:, owner]
    return outcome.markup[target.periods] * fitted / np.where(produced > 0, produced, np.inf)


def _labelled(arrays: Observations, market: Market) -> dict[str, pd.DataFrame]:
    names = element_names(market)
    return {kind: pd.DataFrame(values, market.calendar.dates, names[kind]) for kind, values in arrays.items()}


def _misfits(fit: pd.DataFrame) -> list[Note]:
    """Warn of each element that the calibrated market misses, in its worst period."""
    scale = fit.groupby("kind")["observed"].transform("max").clip(lower=1)
    missed = fit.assign(share=(fit["fitted"] - fit["observed"]).abs() / scale)
    worst = missed[missed["share"] > _REPORTED_MISFIT].sort_values("share", ascending=False, kind="stable")
    topic = "observations that the calibration misses"
    return [
        Note("calibration", "warning", _misfit(row), effect=min(row.share, 1.0), topic=topic)
        for row in worst.drop_duplicates(["kind", "name"]).itertuples()
    ]


def _misfit(row: Any) -> Message:
    """Say how far the calibrated market is from one row of the table of fit."""
    name, value = row.name, row.fitted
    fitted = {
        "price": say("fitted_price", name=name, value=value),
        "supply": say("fitted_supply", name=name, value=value),
        "flow": say("fitted_flow", name=name, value=value),
        "demand": say("fitted_demand", name=name, value=value),
    }
    return say("calibration_misses", fitted=fitted[row.kind], period=row.period, observed=row.observed)


def element_names(market: Market) -> dict[str, tuple[str, ...]]:
    """Name the elements to which each kind of observation can refer."""
    return {
        "price": market.hubs.names,
        "supply": market.sources.names,
        "flow": market.links.names,
        "demand": market.consumers,
    }


def read_observed(observed: pd.DataFrame | str | Path, market: Market, notes: list[Note]) -> Observations:
    """Read and check a table or a file of observations. A row with a period overrides one without."""
    if isinstance(observed, pd.DataFrame):
        where, table = "The observations", typed_frame(observed, OBSERVED)
    else:
        where, table = str(observed), read_table(Path(observed), OBSERVED, notes)
    if validate(table, OBSERVED, where).empty:
        raise InputError(f"{where}: there are no rows. Give a `kind`, a `name` and a `value` in each.")

    calendar, names = market.calendar, element_names(market)
    places = {kind: {normalize_name(name): at for at, name in enumerate(own)} for kind, own in names.items()}
    values = {kind: np.full((calendar.periods, len(own)), np.nan) for kind, own in names.items()}
    seen, problems = set(), []
    for row in table.sort_values("period", na_position="first", kind="stable").itertuples():
        element = places[row.kind].get(normalize_name(row.name))
        period = None if pd.isna(row.period) else int(calendar.positions(np.array([row.period.asm8]))[0])
        if element is None:
            hint = suggest(row.name, names[row.kind])
            problems.append(f"row {row.Index}: the market has no {_ELEMENTS[row.kind]} '{row.name}'. {hint}")
        elif period is not None and not 0 <= period < calendar.periods:
            problems.append(
                f"row {row.Index}: {row.period:%Y-%m-%d} is outside {calendar.span(0, calendar.periods)}. "
                "Start the market earlier, or drop the row."
            )
        elif (row.kind, element, period) in seen:
            problems.append(f"row {row.Index}: the {row.kind} of '{row.name}' is given twice. Keep one row.")
        else:
            seen.add((row.kind, element, period))
            values[row.kind][slice(None) if period is None else period, element] = row.value
    if problems:
        raise InputError(listing(f"{where} cannot be used:", problems))
    return values


def _fit_period(market: Market, observed: Observations, typed: Outcome, t: int) -> np.ndarray:
    """Fit output, consumption and link flows by least squares, and then the gas through each access."""
    sources, links = market.sources, market.links
    access_tariff = np.concatenate([market.entries.tariff[t], market.exits.tariff[t]])
    tariff = np.concatenate([links["tariff_usd_mmbtu"][t], access_tariff])
    agents, routes = len(sources) + len(market.consumers), len(tariff)

    seen = np.concatenate([observed[kind][t] for kind in ("supply", "demand", "flow")])
    seen = np.concatenate([seen, np.full(len(access_tariff), np.nan)])
    is_agent = np.arange(agents + routes) < agents
    is_firm = ~np.isnan(seen)
    is_firm[len(sources) : len(sources) + len(market.inelastic)] = True
    fallback = np.concatenate([typed.produced[t], typed.consumed[t] + typed.unserved[t], np.zeros(routes)])
    target = np.where(np.isnan(seen), fallback, seen)
    weight = np.where(is_firm, _OBSERVED, np.where(is_agent, _AGENT, _ROUTE))

    low = np.concatenate([sources["min_mcmd"][t], np.zeros(len(market.consumers) + routes)])
    high = np.full(agents + routes, np.inf)
    high[: len(sources)] = sources.limit("capacity_mcmd")[t]
    high[agents : agents + len(links)] = links.limit("capacity_mcmd")[t]
    rows, row_bounds = _balances(market, typed, t)
    balanced = nearest(target, weight, (low, high), rows, row_bounds)

    # With the agents' quantities found, unobserved gas takes its cheapest route.
    is_held = is_agent | is_firm
    low = np.where(is_held, np.maximum(low, balanced - _PLAY_MCMD), low)
    high = np.where(is_held, np.minimum(high, balanced + _PLAY_MCMD), high)
    cost = np.concatenate([np.zeros(agents), tariff + _ROUTE])
    return nearest(balanced, np.zeros_like(weight), (low, high), rows, row_bounds, cost)


def _balances(
    market: Market, typed: Outcome, t: int
) -> tuple[sparse.csc_matrix, tuple[np.ndarray, np.ndarray]]:
    """Give the rows that balance each source, consumer and hub, and then those that limit each point."""
    entries, exits = market.entries, market.exits
    sources, consumers = len(market.sources), len(market.consumers)
    hubs, points = len(market.hubs), len(market.points)
    arriving = _members(market.destinations.group, hubs) @ sparse.diags(1 - market.links["loss"][t])
    carried = arriving - _members(market.origins.group, hubs)
    blocks = [
        [sparse.identity(sources), None, None, -_members(entries.agent, sources), None],
        [None, sparse.identity(consumers), None, None, -_members(exits.agent, consumers)],
        [None, None, carried, _members(entries.hub, hubs), -_members(exits.hub, hubs)],
        [None, None, None, _members(entries.point, points), _members(exits.point, points)],
    ]
    stored = market.stores.sum((typed.injected - typed.withdrawn)[t : t + 1])[0]
    equal = np.concatenate([np.zeros(sources + consumers), stored])
    low = np.concatenate([equal, np.full(points, -np.inf)])
    high = np.concatenate([equal, market.points.limit("capacity_mcmd")[t]])
    return sparse.bmat(blocks, format="csc"), (low, high)


def _members(group: np.ndarray, size: int) -> sparse.csc_matrix:
    """Give groups by items: 1 where the item is in the group. An item of group -1 is in none."""
    items = np.flatnonzero(group >= 0)
    return sparse.csc_matrix((np.ones(len(items)), (group[items], items)), (size, len(group)))


def with_rising_costs(market: Market, target: Target, share: float) -> Market:
    """Give a slope to each flat source that runs between its limits, since a flat cost cannot fix its output.

    Its cost then rises by `share` of its netback from no output to its mean output. Where the source has a
    capacity, the rise is stated in terms of utilisation.
    """
    sources, output = market.sources, target.supply
    can_fall, can_rise = _room(market, target)
    is_flat = (market.cost_slope[target.periods] == 0).all(axis=0) & (can_fall & can_rise).any(axis=0)
    rise = share * np.abs(_netback(market, target)).mean(axis=0)
    slope = np.where(is_flat, rise / np.maximum(output.mean(axis=0), AT_BOUND_MCMD), 0.0)
    capacity = sources["capacity_mcmd"][target.periods].mean(axis=0)
    is_limited = ~np.isnan(sources["capacity_mcmd"]).any(axis=0)
    by_utilisation = sources["cost_rise_usd_mmbtu"] + np.where(is_limited, slope * capacity, 0.0)
    by_volume = sources["cost_slope"] + np.where(is_limited, 0.0, slope)
    market = market.with_values("sources", "cost_rise_usd_mmbtu", by_utilisation)
    return market.with_values("sources", "cost_slope", by_volume)


def with_fitted_costs(market: Market, target: Target, markup: np.ndarray | float) -> Market:
    """Shift each source's cost by the least that makes its fitted output its best choice.

    Between its limits, marginal cost and markup must add up to the netback. At capacity they may be less, and
    at the least output they may be more.
    """
    output = np.zeros_like(market.cost)
    output[target.periods] = target.supply
    marginal_cost = MarketModel(market).sources.marginal_cost(output)[target.periods]
    margin = _netback(market, target) - marginal_cost - markup
    can_fall, can_rise = _room(market, target)
    shift = np.where(margin > 0, margin * can_rise, margin * can_fall)
    cost = market.sources["cost_usd_mmbtu"] + target.extend(shift, market)
    return market.with_values("sources", "cost_usd_mmbtu", cost)


def with_fitted_demand(market: Market, target: Target) -> Market:
    """Move each demand curve through its fitted quantity. A piecewise curve has no parameter to move."""
    exits, fixed = market.exits, len(market.inelastic)
    delivered = exits.best(np.minimum, target.prices[:, exits.hub] + exits.tariff[target.periods])
    perceived = (delivered + market.surcharge[target.periods])[:, fixed:]
    quantity = target.demand[:, fixed:]
    unfloored = wanted(
        market.with_values("elastic", "floor_mcmd", np.array(-np.inf)), perceived, target.periods
    )
    at_floor = quantity <= market.elastic["floor_mcmd"][target.periods] + AT_BOUND_MCMD
    shift = np.where(at_floor & (unfloored < quantity), 0.0, quantity - unfloored)

    # The constant `a` of an isoelastic curve is a scale, so it takes the shift at the perceived price.
    is_isoelastic = np.array([form == "isoelastic" for form in market.elastic.text["form"]], bool)
    exponent = np.where(is_isoelastic, market.elastic["b"][target.periods], 0.0)
    constant = market.elastic["a"] + target.extend(shift * perceived**exponent, market)
    return market.with_values("elastic", "a", np.where(is_isoelastic, np.maximum(constant, 0), constant))


def _netback(market: Market, target: Target) -> np.ndarray:
    entries = market.entries
    return entries.best(np.maximum, target.prices[:, entries.hub] - entries.tariff[target.periods])


def _room(market: Market, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Tell whether each fitted output is above its source's least, and whether it is below its capacity."""
    sources, output = market.sources, target.supply
    can_fall = output > sources["min_mcmd"][target.periods] + AT_BOUND_MCMD
    can_rise = output < sources.limit("capacity_mcmd")[target.periods] - AT_BOUND_MCMD
    return can_fall, can_rise
