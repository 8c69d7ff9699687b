"""A published ensemble: running one into its folder, publishing one from memory, and reading it back."""

import shutil
from functools import partial
from pathlib import Path

from pipeline.analysis.ensemble.plan import Checkpoint, Plan
from pipeline.analysis.ensemble.planning import PLAN_FILE, read_plan, write_plan
from pipeline.analysis.ensemble.result import Ensemble
from pipeline.analysis.ensemble.run import (
    KIND,
    Listener,
    check_draws,
    plan_with_record,
    solve_draws,
    summarise,
)
from pipeline.analysis.workers import Workers
from pipeline.errors import GasmarketError
from pipeline.io.files import real_path
from pipeline.market.folder import SETTINGS
from pipeline.market.model import Market
from pipeline.publish.report.ensemble import ensemble_page
from pipeline.publish.stored import MARKET, StoredStudy, code_version, listed_files, require_unchanged
from pipeline.publish.study import (
    Publication,
    StudyKind,
    inputs_of,
    open_study,
    publish,
    staging,
    write_publication,
)
from pipeline.publish.swap import locked
from pipeline.schemas.notes import NOTES
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.ensemble import FILES

ENSEMBLE = StudyKind(
    KIND,
    (*FILES.values(), NOTES, IN_FORCE),
    page=ensemble_page,
    files=(PLAN_FILE, f"{MARKET}/{SETTINGS}"),
)


def run_ensemble(
    market: Market,
    target: Path,
    draws: int,
    seed: int,
    workers: Workers,
    *,
    language: str = "en",
    listener: Listener | None = None,
) -> Ensemble:
    """Solve a market's draws and publish them, in memory that does not grow with their number.

    Finished draws are kept beside the target until they are published, and a second attempt resumes from
    them. Failed draws are published too, and counted.
    """
    target = real_path(target)
    inputs = inputs_of(market)
    check_draws(draws)
    ENSEMBLE.check_target(target, inputs)
    plan, provenance, assumptions = plan_with_record(market, seed)
    kept = target.with_name(f".{target.name}.draws")
    kept.parent.mkdir(parents=True, exist_ok=True)
    with locked(kept):
        checkpoint = Checkpoint.under(kept, plan, draws, code_version())
        try:
            solve_draws(plan, checkpoint, workers, listener)
        except GasmarketError as error:
            if not (done := draws - sum(map(len, checkpoint.missing()))):
                raise
            resumes = f"{done:,} finished draws are kept, and the same command resumes from them."
            raise type(error)(f"{error}\n{resumes}") from None
        with staging(ENSEMBLE, target, inputs) as stage:
            summary = summarise(plan, checkpoint, stage, provenance, assumptions)
            write_publication(_publication(summary, language), stage)
        shutil.rmtree(kept, ignore_errors=True)
    return summary


def publish_ensemble(ensemble: Ensemble, target: Path | str, language: str = "en") -> None:
    """Publish an ensemble that is in memory, in the folder that `gasmarket ensemble` would write.

    Parameters
    ----------
    ensemble
        What `ensemble` returned.
    target
        The folder. An earlier ensemble in it is replaced, and other files stay.
    language
        The report's: "en" or "pt".

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> from pipeline.market.generate import generate_market
    >>> with TemporaryDirectory() as out:
    ...     gm.publish_ensemble(gm.ensemble(generate_market(seed=1, periods=2), draws=3), f"{out}/draws")
    ...     gm.read_ensemble(f"{out}/draws").draws["status"].tolist()
    ['certified', 'certified', 'certified']
    """
    publish(_publication(ensemble, language), target)


def _publication(ensemble: Ensemble, language: str) -> Publication:
    """Gather the tables that an ensemble holds, and its plan. `run_ensemble` has written the others."""
    about = {**ensemble.provenance, "code": code_version(), "language": language}
    tables = {
        schema: ensemble.tables[schema.name] for schema in ENSEMBLE.schemas if schema.name in ensemble.tables
    }
    write_files = partial(write_plan, ensemble.plan) if ensemble.plan_source else None
    return Publication(ENSEMBLE, about, tables, write_files=write_files)


def read_ensemble(folder: Path | str) -> Ensemble:
    """Open a published ensemble. Each table is read, and checked against its hash, when it is first used.

    Parameters
    ----------
    folder
        A folder that `gasmarket ensemble` wrote, with this release or an earlier one.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Terminal", "at": "A", "kind": "lng", "cost_usd_mmbtu": 10}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 5}],
    ... )
    >>> with TemporaryDirectory() as out:
    ...     gm.publish_ensemble(gm.ensemble(market, draws=3), f"{out}/draws")
    ...     gm.read_ensemble(f"{out}/draws").solve(2).scenario
    'market draw 2'
    """
    study = open_study(folder, ENSEMBLE)
    plan_source = partial(_stored_plan, study) if PLAN_FILE in listed_files(study.package) else None
    return Ensemble(study.provenance, study.tables, plan_source)


def _stored_plan(study: StoredStudy) -> Plan:
    folder, package = study.folder, study.package
    market_files = [name for name in listed_files(package) if name.startswith(f"{MARKET}/")]
    require_unchanged(folder, package, [PLAN_FILE, *market_files])
    plan = read_plan(folder, study.provenance["scenario"])
    require_unchanged(folder, package, [f"{MARKET}/{name}" for name in plan.market.inputs])
    return plan
