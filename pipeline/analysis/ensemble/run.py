"""Running an ensemble: solve the draws that are not yet kept, then write the tables."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from copy import copy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.ensemble.plan import KIND, Checkpoint, Plan, solve_chunk
from pipeline.analysis.ensemble.planning import market_plan
from pipeline.analysis.ensemble.result import Ensemble
from pipeline.analysis.ensemble.sampling import NUMBERS
from pipeline.analysis.ensemble.tables import MOST_FAILURES, Tally, write_tables
from pipeline.analysis.workers import Workers
from pipeline.errors import InputError
from pipeline.io.parquet import read_parquet
from pipeline.io.progress import progress
from pipeline.io.settings import match_keys
from pipeline.market.factory import assumptions_of
from pipeline.market.lineage import provenance_of
from pipeline.market.model import Market
from pipeline.messages import say
from pipeline.schemas.notes import NOTES, Note, notes_frame
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.ensemble import FILES

MOST_DRAWS = 10_000_000

Listener = Callable[[int], None]  # hears how many draws are done


def ensemble(
    market: Market,
    draws: int = 200,
    seed: int = 0,
    *,
    assumptions: Mapping[str, float] | None = None,
    solver: str | None = None,
    window: int | None = None,
    step: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Ensemble:
    """Solve many draws of a market's rainfall, Brent and LNG prices, outages and elasticities.

    Every table is held in memory. For tens of thousands of draws use `gasmarket ensemble`, which writes
    them as it goes and can resume.

    Parameters
    ----------
    market
        Any market. One from `load_market` draws years of inflow, where its country has their record.
    draws
        How many draws to solve.
    seed
        The same seed gives the same draws, whatever the number of workers.
    assumptions
        Other sizes for what is drawn, by their names in assumptions/ensemble.csv.
    solver, window, step
        As in `solve`. By default, those of the market's scenario.
    workers
        The number of local processes. By default, one for each processor.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.

    Returns
    -------
    Ensemble
        Its draws that have no certified equilibrium are listed in `draws`, and counted in `notes`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 6},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Terminal", "at": "A", "kind": "lng", "cost_usd_mmbtu": 10}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 5}],
    ... )
    >>> drawn = gm.ensemble(market, draws=40, seed=1)
    >>> bands = drawn.bands()
    >>> width = bands["p95"] - bands["p05"]
    >>> bool(width.iloc[-1] > width.iloc[0])
    True
    >>> drawn.market(7)
    Market(2027-01 to 2027-06: 1 hubs, 1 sources, 1 inelastic)
    """
    check_draws(draws)
    where = Workers(workers, scheduler)
    plan, provenance, in_force = plan_with_record(market, seed, assumptions, solver, window, step)
    with TemporaryDirectory(prefix="gasmarket-") as name:
        folder = Path(name)
        checkpoint = Checkpoint.under(folder, plan, draws, code=None)
        solve_draws(plan, checkpoint, where)
        summary = summarise(plan, checkpoint, folder, provenance, in_force)
        tables = {name: read_parquet(folder / f"{name}.parquet", schema) for name, schema in FILES.items()}
    return Ensemble(summary.provenance, {**summary.tables, **tables}, summary.plan_source)


def check_draws(draws: int) -> None:
    """Refuse a number of draws that cannot be solved."""
    if isinstance(draws, bool) or not isinstance(draws, int | np.integer) or not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"The number of draws is {draws!r}. Give a whole number from 1 to {MOST_DRAWS:,}.")


def plan_with_record(
    market: Market,
    seed: int,
    numbers: Mapping[str, float] | None = None,
    solver: str | None = None,
    window: int | None = None,
    step: int | None = None,
) -> tuple[Plan, dict[str, Any], pd.DataFrame]:
    """Plan a market's draws. Also give the hashes of its inputs, and the assumptions that apply."""
    in_force = assumptions_of(market)
    if numbers:
        numbers = match_keys(numbers, NUMBERS, "ensemble(assumptions=...)")
        in_force = in_force.with_numbers(numbers, "assumed in Python")
    plan = market_plan(market, seed, market.lineage.solve_settings.overridden(solver, window, step), in_force)
    listed = in_force.frame()
    if not market.lineage.is_estimated:  # only the draws' own numbers apply
        listed = listed[listed["name"].isin(NUMBERS)]
    provenance = {**provenance_of(market), "assumptions": dict(in_force.files)}
    return plan, provenance, listed


def solve_draws(
    plan: Plan, checkpoint: Checkpoint, workers: Workers, listener: Listener | None = None
) -> None:
    """Solve and keep the draws that the checkpoint lacks.

    The listener hears first how many were kept from an earlier attempt, and then after each chunk.
    """
    missing = checkpoint.missing()
    left = sum(map(len, missing))
    if listener:
        listener(checkpoint.draws - left)
    solved = workers.run(solve_chunk, plan, missing)
    with closing(solved), progress(None, "Solving draws", total=left, unit="draw") as bar:
        for numbers, chunk in solved:
            checkpoint.save(numbers, chunk)
            left -= len(numbers)
            bar.update(len(numbers))
            if listener:
                listener(checkpoint.draws - left)


def summarise(
    plan: Plan,
    checkpoint: Checkpoint,
    folder: Path,
    provenance: Mapping[str, Any],
    assumptions: pd.DataFrame,
) -> Ensemble:
    """Write the tables of the finished draws into a folder, and give the ensemble without its long tables."""
    tables, tally = write_tables(plan, checkpoint, folder)
    tables[NOTES.name] = notes_frame([*_failures(tally), *_warnings(tally), *plan.notes])
    tables[IN_FORCE.name] = assumptions
    about = {
        **provenance,
        "kind": KIND,
        "settings": plan.settings.record() | {"draws": int(checkpoint.draws), "seed": plan.seed},
        "certified": tally.certified,
        "failed": tally.failed,
        "residual": tally.residual,
        "events": tally.events,
    }
    return Ensemble(about, tables, partial(copy, plan))


def _warnings(tally: Tally) -> Iterable[Note]:
    """Count the draws whose own results carry each warning."""
    for topic, count in tally.warnings.most_common(MOST_FAILURES):
        message = say("draws_with_warning", draws=count, certified=tally.certified, topic=topic)
        yield Note(KIND, "warning", message, effect=0.1, topic=topic)


def _failures(tally: Tally) -> Iterable[Note]:
    if not tally.failed:
        return []
    heading = say("draws_failed", failed=tally.failed, draws=tally.failed + tally.certified)
    if tally.failed > MOST_FAILURES:
        heading = say("first_failures", heading=heading, most=MOST_FAILURES)
    causes = [Note(KIND, "warning", message, topic="failed draws") for message in tally.failures]
    return [Note(KIND, "warning", heading, effect=1.0), *causes]
