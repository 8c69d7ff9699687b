"""TRANSITION: see pipeline.market.factory and pipeline.brazil.factory."""

# ruff: noqa: D103, ANN001, ANN201
# mypy: ignore-errors
from pipeline.brazil.factory import Brazil
from pipeline.brazil.folder import frames_of, input_hashes, notes_of


def scenario_market(raw, scenario):
    return (Brazil(raw.assumptions) if scenario.market else Brazil.of(raw)).market(scenario)


def assemble_market(scenario, tables, assumptions, synthetic):
    return Brazil(assumptions, tables, synthetic).build(scenario)


def folder_lineage(scenario, files):
    return None


def estimated_lineage(scenario, inventory, assumptions, tables):
    notes = tuple(notes_of(inventory, assumptions, tables))
    return Brazil(assumptions, frames_of(tables), inventory.synthetic, notes, input_hashes(inventory))


def with_lineage(market, lineage, scenario, raw):
    return (lineage or Brazil(raw.assumptions)).traced(market, scenario)


def scenario_files(scenario):
    return scenario.input_hashes()


def scenario_basis(raw, scenario):
    return None if scenario.market else Brazil.of(raw)
