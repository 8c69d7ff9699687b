"""The sections on what a result rests on: its assumptions, and last its method, certificate and inputs."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.equilibrium.certificate.residuals import TOLERANCE
from pipeline.language import DEFAULT_LANGUAGE, current_language, tr, tr_count
from pipeline.publish.report.blocks import Marked, Row, Section, Table, folded, table
from pipeline.publish.report.notes import translated
from pipeline.publish.report.text import listed, number, scientific
from pipeline.publish.report.view import View

_ASSUMED_PREFIX = re.compile(r"(?i)^assumed\b[:;,]?\s*")
_DECIMAL = re.compile(r"-?\d+\.\d+")


def is_assumed(source: str) -> bool:
    """Tell whether an assumption's source says that it rests on no published figure."""
    return "assumed" in source.lower()


def assumptions(frame: pd.DataFrame | None) -> Section | None:
    """List the assumptions in force, and mark those that have no source."""
    if frame is None:
        return None
    language = current_language()
    numbers: list[Row] = []
    cells: list[Row] = []
    for row in frame.fillna("").itertuples():
        source = (
            Marked(tr("assumed"), _ASSUMED_PREFIX.sub("", row.source))
            if is_assumed(row.source)
            else row.source
        )
        value = language.digits(row.value) if _DECIMAL.fullmatch(row.value) else row.value
        (cells if "." in row.name else numbers).append((row.name, f"{value} {row.unit}".strip(), source))
    header = (tr("Name"), tr("Value"), tr("Source"))
    lead = tr("What is marked as assumed rests, wholly or in part, on no published figure.")
    if language.code != DEFAULT_LANGUAGE:
        lead += " " + tr("Names, units and sources are shown as in the files of assumptions, in English.")
    blocks = (
        table(tr("Numbers"), "", header, numbers),
        folded(tr("Cells of the assumed tables"), header, cells),
    )
    return Section("assumptions", tr("Assumptions"), lead, blocks)


def certificate(view: View, provenance: Mapping[str, Any]) -> Section:
    """Say how the market was solved and checked, and what it was made from."""
    market, windows = view.market, view.tables["windows"]
    checked = provenance.get("certificate", {})
    conditions = sorted(checked.get("conditions", {}).items(), key=lambda condition: -condition[1])
    sizes = [
        tr_count("{count} hub", "{count} hubs", len(market.hubs)),
        tr_count("{count} source", "{count} sources", len(market.sources)),
        tr_count("{count} consumer", "{count} consumers", len(market.consumers)),
    ]
    lead = tr(
        "The market has {sizes}, and was {method}. Every condition of an equilibrium was then checked from "
        "the market and result tables alone, independently of the solver. The worst scaled residual is "
        "{residual}, and a result is published only if all are at most {tolerance}.",
        sizes=listed(sizes),
        method=method(provenance.get("settings", {})),
        residual=scientific(checked.get("residual", windows["residual"].max())),
        tolerance=scientific(TOLERANCE),
    )
    if not all(translated(name) != name for name, _ in conditions) and current_language().notes:
        lead += " " + tr("Conditions that have no translation are shown in English.")
    solves = [
        (when, number(row.periods, 0), number(row.kept, 0), row.solver, scientific(row.residual))
        for row, when in zip(windows.itertuples(), view.period_names(windows), strict=True)
    ]
    residuals = [(translated(name), scientific(worst)) for name, worst in conditions]
    blocks = (
        folded(tr("Conditions"), (tr("What must hold"), tr("Worst residual")), residuals),
        folded(
            tr("Solves"), (tr("From"), tr("Periods"), tr("Kept"), tr("Solver"), tr("Worst residual")), solves
        ),
        inputs(provenance),
    )
    return Section("certificate", tr("Certificate"), lead, blocks)


def inputs(provenance: Mapping[str, Any]) -> Table | None:
    """List the hash of each input file, and of the code."""
    files = {**provenance.get("inputs", {}), **provenance.get("assumptions", {})}
    if code := provenance.get("code"):
        files[f"gasmarket {code['version']}"] = code["sha256"]
    return folded(tr("Inputs"), (tr("File"), "SHA-256"), files.items())


def method(settings: Mapping[str, Any]) -> str:
    """Say how a market was solved, as a clause."""
    solver, window = settings.get("solver"), settings.get("window")
    if not solver:
        return tr("solved")
    if not window:
        return tr("solved with {solver} as a whole", solver=solver)
    return tr(
        "solved with {solver} in windows of {window}, keeping {step}",
        solver=solver,
        window=window,
        step=settings.get("step"),
    )
