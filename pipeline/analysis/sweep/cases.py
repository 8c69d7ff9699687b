"""Cases: a market with some of its drivers changed. They are solved on the workers, and make one table."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.workers import Workers
from pipeline.equilibrium.engine import Engine
from pipeline.equilibrium.results.result import Result
from pipeline.errors import GasmarketError, InputError, SolveError
from pipeline.io.assumptions import Assumptions
from pipeline.io.progress import progress
from pipeline.market.changes import Change
from pipeline.market.drivers import Driver, Value
from pipeline.market.factory import MarketFactory, factory_of
from pipeline.market.lineage import provenance_of
from pipeline.market.model import Market
from pipeline.market.scenario import Scenario
from pipeline.market.solve_settings import SolveSettings
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.validate import validate

Case = tuple[tuple[Driver, Value], ...]  # each driver that is changed, with its value

_MOST_FAILURES = 20  # listed in the notes; the table has them all


@dataclass(frozen=True, eq=False, repr=False)
class CaseTable:
    """The table of some solved cases."""

    table: pd.DataFrame
    schema: Schema
    notes: tuple[Note, ...]
    provenance: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CaseResult:
    """One case's figures and its certificate's residual, or the reason why it has none."""

    figures: pd.DataFrame | None
    residual: float = np.nan
    message: str = ""
    warnings: tuple[Note, ...] = ()  # those that the base case does not have


@dataclass(frozen=True, eq=False)
class CaseMaker:
    """All that a worker needs to make and solve any case. It reads no file."""

    market: Market  # its lineage keeps the scenario, its factory and the changes made in Python
    settings: SolveSettings
    built: Mapping[str, Market] = field(default_factory=dict)  # a market folder's, under each set of settings

    def market_of(self, case: Case) -> Market:
        """Make the market of a case."""
        market = self.market
        if upstream := _upstream(case):
            market = self.built.get(repr(upstream)) or self.rebuilt(upstream)
        for driver, value in case:
            if driver.kind == "shortage":
                settings = market.settings()
                settings[driver.name] = driver.applied(settings.get(driver.name, 0.0), value)
                market = _changed(market, [], settings)
        overrides = [driver.override(value) for driver, value in case if driver.kind == "override"]
        return _changed(market, overrides) if overrides else market

    def rebuilt(self, upstream: Case) -> Market:
        """Build the market from its scenario under other assumptions, and repeat what Python changed."""
        lineage, factory = self.market.lineage, factory_of(self.market)
        scenario = lineage.definition
        assert scenario  # `read_driver` refuses such a driver for any other market
        for driver, value in upstream:
            scenario, assumptions = _with_change(factory, scenario, driver, value)
            factory = replace(factory, assumptions=assumptions)
        if any(driver.needs_estimation for driver, _ in upstream):
            factory = factory.estimated_again()
        market = factory.build(scenario)
        for edit in lineage.changes:
            market = _changed(market, [edit])
        return market

    def settings_of(self, case: Case) -> SolveSettings:
        """Give the settings with which a case is solved."""
        swept: dict[str, Any] = {driver.name: value for driver, value in case if _is_of_the_solve(driver)}
        if "myopic" in swept:
            swept["myopic"] = swept["myopic"] == "true"
        return self.settings.overridden(**swept)


def prepare_cases(market: Market, cases: Sequence[Case], settings: SolveSettings) -> CaseMaker:
    """Gather what these cases need, and no more, since it is sent to every worker."""
    settings = Engine(settings).settings  # an unknown back end is refused now, and not in every case
    upstreams = {repr(upstream): upstream for upstream in map(_upstream, cases) if upstream}
    will_estimate = any(driver.needs_estimation for case in cases for driver, _ in case)
    factory = factory_of(market).for_workers(will_estimate) if upstreams else None
    lineage = replace(market.lineage, tables={}, provenance={}, factory=factory)
    maker = CaseMaker(replace(market, lineage=lineage), settings)
    if lineage.is_estimated:
        return maker
    # A cluster's workers cannot read a market folder.
    return replace(maker, built={key: maker.rebuilt(upstream) for key, upstream in upstreams.items()})


def solve_cases(
    maker: CaseMaker, cases: Sequence[Case], workers: Workers, *, first_must_solve: bool = False
) -> list[CaseResult]:
    """Solve the cases, and give their answers in the same order.

    The first is made here, so that a slip in a name is an error at once and not a failure of every case.
    """
    first = _answer(maker, cases[0], maker.market_of(cases[0]))
    if first_must_solve and first.figures is None:
        raise SolveError(first.message)
    answers = {0: first}
    tasks = list(enumerate(cases))[1:]
    with closing(workers.run(_solve_case, maker, tasks)) as solved:
        for (place, _), answer in progress(solved, "Solving cases", total=len(tasks), unit="case"):
            answers[place] = answer
    return [answers[place] for place in range(len(cases))]


def _solve_case(maker: CaseMaker, task: tuple[int, Case]) -> CaseResult:
    _, case = task
    try:
        market = maker.market_of(case)
    except GasmarketError as error:
        return _failed(error)
    return _answer(maker, case, market)


def _answer(maker: CaseMaker, case: Case, market: Market) -> CaseResult:
    try:
        result = Engine(maker.settings_of(case)).solve(market)
    except GasmarketError as error:
        return _failed(error)
    # One value of a sweep is often the market's own, so an override that changes nothing is no news.
    fresh = [note for note in (*market.notes, *result.notes) if note not in maker.market.notes]
    warnings = [note for note in fresh if note.level == "warning" and note.code != "changes_nothing"]
    return CaseResult(_figures(result), result.residual, warnings=tuple(warnings))


def _failed(error: GasmarketError) -> CaseResult:
    return CaseResult(None, message=" ".join(str(error).split()))


def _figures(result: Result) -> pd.DataFrame:
    """Give a row for each period and each hub, link, point, kind of source and kind of consumer."""

    def by_kind(table: pd.DataFrame, role: str, columns: list[str]) -> pd.DataFrame:
        totals = table.groupby(["period", "kind"], as_index=False)[columns].sum()
        return totals.assign(element=totals["kind"], kind=role)

    parts = [
        result.prices[["period", "price_usd_mmbtu"]].assign(element=result.prices["hub"], kind="hub"),
        result.congestion[["period", "element", "kind", "flow_mcmd", "rent_usd_mmbtu"]],
        by_kind(result.supply, "source", ["produced_mcmd"]),
        by_kind(result.demand, "consumer", ["consumed_mcmd", "unserved_mcmd"]),
    ]
    return pd.concat(parts, ignore_index=True)


def describe_cases(
    kind: str, market: Market, settings: SolveSettings, answers: Sequence[CaseResult]
) -> dict[str, Any]:
    """Record the market's origin, how the cases were solved, and how many were certified."""
    residuals = [answer.residual for answer in answers if answer.figures is not None]
    return {
        **provenance_of(market),
        "kind": kind,
        "settings": settings.record(),
        "certified": len(residuals),
        "failed": len(answers) - len(residuals),
        "residual": float(np.max(residuals, initial=0.0)),
    }


def case_notes(kind: str, labels: Sequence[Message | str], answers: Sequence[CaseResult]) -> list[Note]:
    """Say which cases failed, and what the others warned of. `labels` describes each case."""
    failures = [
        say("case_failed", case=label, cause=answer.message)
        for label, answer in zip(labels, answers, strict=True)
        if answer.figures is None
    ]
    notes = [Note(kind, "warning", failure, 1.0, "failed cases") for failure in failures[:_MOST_FAILURES]]
    return notes + list(dict.fromkeys(note for answer in answers for note in answer.warnings))


def _is_of_the_solve(driver: Driver) -> bool:
    return driver.kind == "setting" and driver.name in SolveSettings.model_fields


def _upstream(case: Case) -> Case:
    """Keep the changes for which the market must be built again."""
    return tuple(
        (driver, value)
        for driver, value in case
        if driver.kind in ("number", "cells", "setting") and not _is_of_the_solve(driver)
    )


def _changed(market: Market, changes: Sequence[Change], settings: Mapping[str, Any] | None = None) -> Market:
    changed, remarks = market.with_changes(changes, settings=settings)
    return replace(changed, notes=(*market.notes, *remarks, *changed.notes))


def _with_change(
    factory: MarketFactory, scenario: Scenario[Any], driver: Driver, value: Value
) -> tuple[Scenario[Any], Assumptions]:
    """Change one setting or assumption."""
    assumptions = factory.assumptions
    if driver.kind == "setting":
        setting = _with_year(scenario, driver, value) if driver.year else value
        return scenario.with_settings({driver.name: setting}, driver.key), assumptions
    if driver.kind == "cells":
        table = assumptions.table(driver.name).copy()
        cells = (list(driver.rows), driver.columns[0])
        table.loc[cells] = driver.applied(table.loc[cells], value)
        validate(table, assumptions.schemas[driver.name], driver.key)
        return scenario, replace(assumptions, tables={**assumptions.tables, driver.name: table})
    numbers = {driver.name: driver.applied(factory.in_force(scenario).number(driver.name), value)}
    changed = assumptions.with_numbers(numbers, driver.key)  # refuses a value out of its range
    if driver.needs_estimation:
        return scenario, changed
    return scenario.with_settings({"assumptions": numbers}, driver.key), assumptions


def _with_year(scenario: Scenario[Any], driver: Driver, value: Value) -> dict[int | None, Any]:
    """Give one of the scenario's settings by year, with another choice for the driver's year."""
    by_year = getattr(scenario.settings, driver.name)
    if by_year is not None and not isinstance(by_year, Mapping):
        raise InputError(
            f"{driver.key}: the scenario sets `{driver.name}` for every year at once. "
            "Give them by year there."
        )
    return {**(by_year or {}), driver.year: value}
