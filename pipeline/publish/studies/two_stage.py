"""A published two-stage plan: every state's tables and market, and reading a state back."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.compat.results import read_stored
from pipeline.equilibrium.certificate import Certificate
from pipeline.equilibrium.certificate.verify import verify_states
from pipeline.errors import InputError, SolveError, listing
from pipeline.market.folder import read_market
from pipeline.market.lineage import provenance_of
from pipeline.market.model import Market
from pipeline.names import spelling_among
from pipeline.publish.report.study import TWO_STAGE as TEMPLATE
from pipeline.publish.stored import StoredStudy, kind_in, listed_files, require_unchanged
from pipeline.publish.study import READ_FROM, Publication, StudyKind, inputs_of, open_study, publish
from pipeline.schemas.tables.results import SCHEMAS
from pipeline.schemas.tables.two_stage import STATES, VALUES

if TYPE_CHECKING:  # `verify` and `explain` import this module, and need no solver
    from pipeline.analysis.two_stage import TwoStage

TWO_STAGE = StudyKind("two-stage", (*SCHEMAS, STATES, VALUES), TEMPLATE)

StoredState = tuple[Market, dict[str, pd.DataFrame]]


def publish_two_stage(plan: "TwoStage", target: Path | str) -> None:
    """Write every state's result tables and market, certify them as written, and publish them in one step.

    Parameters
    ----------
    plan
        What `two_stage` returned.
    target
        The folder. In each result table, the column `scenario` holds the state.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> market = gm.load_market(scenario="paper", horizon=2)
    >>> with TemporaryDirectory() as out:
    ...     publish_two_stage(gm.two_stage(market, draws=2), f"{out}/plan")
    ...     pd.read_parquet(f"{out}/plan/state_welfare.parquet")["state"].tolist()
    ['draw 0', 'draw 1']
    """
    stochastic_solution = plan.value_of_stochastic_solution
    values = {
        "expected_welfare_usd": plan.welfare["probability"] @ plan.welfare["welfare_usd"],
        "stochastic_solution_usd": stochastic_solution if np.isfinite(stochastic_solution) else np.nan,
        "perfect_information_usd": plan.value_of_perfect_information,
    }
    tables = {schema: plan.table(schema.name) for schema in SCHEMAS}
    tables |= {STATES: plan.welfare, VALUES: pd.DataFrame([values])}
    inputs = [*inputs_of(plan.market), *plan.origin.get(READ_FROM, ())]
    about = {**provenance_of(plan.market), **plan.origin, READ_FROM: inputs}
    markets = {_market_folder(place): result.market for place, result in enumerate(plan.results.values())}
    publish(Publication(TWO_STAGE, about, tables, plan.notes, markets=markets, certify=_certify), target)


def _certify(written: StoredStudy) -> Certificate:
    certificate = verify_folder(written.folder)
    if not certificate.passed:
        raise SolveError(
            listing("The states failed their checks, so nothing was published.", certificate.failures)
        )
    return certificate


def is_two_stage(folder: Path) -> bool:
    """Tell whether `two-stage` wrote a folder."""
    return kind_in(folder) == TWO_STAGE.name


def verify_folder(folder: Path) -> Certificate:
    """Check a folder's tables against its states' markets."""
    probabilities = _probabilities(folder)
    return verify_states(_read_states(folder, list(probabilities.index)), probabilities.to_numpy())


def read_state(folder: Path, state: str | None) -> StoredState:
    """Return one state's market and result tables. Files changed since publication are refused."""
    if not is_two_stage(folder):
        raise InputError(f"{folder} has no states, since `two-stage` did not write it. Leave out --state.")
    package = open_study(folder, TWO_STAGE).package
    require_unchanged(folder, package, list(listed_files(package)))
    names = list(_probabilities(folder).index)
    if state is None:
        raise InputError(f"{folder} holds several states. Choose one with --state, such as '{names[0]}'.")
    name = spelling_among(state, names, "state")
    return _read_states(folder, [name])[name]


def _probabilities(folder: Path) -> pd.Series:
    return read_stored(folder / f"{STATES.name}.parquet", STATES).set_index("state")["probability"]


def _read_states(folder: Path, names: list[str]) -> dict[str, StoredState]:
    order = list(_probabilities(folder).index)
    tables = {schema.name: read_stored(folder / f"{schema.name}.parquet", schema) for schema in SCHEMAS}
    return {
        name: (
            read_market(folder / _market_folder(order.index(name))),
            {table: rows[rows["scenario"] == name] for table, rows in tables.items()},
        )
        for name in names
    }


def _market_folder(place: int) -> str:
    """Number a state's folder by its row of the table of states, so that no name becomes a path."""
    return f"markets/{place}"
