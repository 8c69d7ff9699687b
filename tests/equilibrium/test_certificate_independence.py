"""The certificate shares no code with what it checks."""

import ast
from types import SimpleNamespace

import pytest

from pipeline import solve, verify
from pipeline.market.model import TABLES
from tests.conftest import ROOT
from tests.known import market, row
from tests.random_markets import random_market

FILES = [
    *(ROOT / "pipeline" / "equilibrium" / "certificate").rglob("*.py"),
    ROOT / "pipeline" / "compat" / "certificate.py",
]

# The market's type, how names are matched, two units, the result tables' names, and the form of a note.
ALLOWED = {
    "pipeline.messages.Message",
    "pipeline.messages.say",
    "pipeline.messages.verbatim",
    "pipeline.schemas.notes.Note",
    "pipeline.schemas.notes.SERIOUS_EFFECT",
    "pipeline.market.model.Market",
    "pipeline.names.normalize_name",
    "pipeline.schemas.units.M3_PER_MMBTU",
    "pipeline.schemas.units.MMBTU_PER_MCM",
    "pipeline.schemas.tables.results.BY_NAME",
}


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def test_the_certificate_imports_nothing_that_builds_or_solves_a_program():
    outside = {
        name
        for file in FILES
        for name in imported_names(file)
        if name.startswith(("pipeline", "gasmarket", "assets", "."))
        and not name.startswith(("pipeline.equilibrium.certificate.", "pipeline.compat.certificate."))
    }
    assert outside == ALLOWED


class BareTable:
    """A table's cells, with none of its methods."""

    def __init__(self, table):
        self.names, self.text, self.default, self.values = (
            table.names,
            table.text,
            table.default,
            table.values,
        )

    def __len__(self):
        return len(self.names)

    def __getitem__(self, column):
        return self.values[column]


def bare(full):
    """The market's settings and columns, with nothing that `Market` or `Calendar` derives from them."""
    calendar = full.calendar
    return SimpleNamespace(
        calendar=SimpleNamespace(
            start=calendar.start, periods=calendar.periods, frequency=calendar.frequency
        ),
        weights=full.weights,
        discount_rate=full.discount_rate,
        shortage_usd_mmbtu=full.shortage_usd_mmbtu,
        indices=full.indices,
        currency=SimpleNamespace(**vars(full.currency)),
        **{name: BareTable(getattr(full, name)) for name in TABLES},
    )


@pytest.mark.parametrize("seed", range(20, 28))
def test_the_certificate_reads_only_the_markets_own_columns(seed):
    full = random_market(seed, periods=4)
    assert verify(bare(full), solve(full, window=2)).failures == []


def test_index_costs_are_derived_from_the_series_itself():
    brent = [row("Brent", value=70)]
    brent += [row("brent", period=f"2025-{month}-01", value=50 + month) for month in (10, 11, 12)]
    terms = {"index_factor": 0.1, "index_rise": 0.02, "index_lag": 4, "index_average": 3}
    full = market(
        periods=5,
        sources=[row("Import", "H", cost=1, capacity=20, index="BRENT", cost_rise_usd_mmbtu=1, **terms)],
        inelastic=[row("City", "H", demand=10)],
        indices=brent,
    )
    result = solve(full)
    assert list(result.prices["price_usd_mmbtu"]) == pytest.approx([9.2, 8.21, 8.21, 8.21, 9.2])
    assert verify(bare(full), result).failures == []
