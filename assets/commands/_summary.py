"""The short summaries that commands end with."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pipeline.names import counted
from pipeline.publish.report.text import SYNTHETIC, plain
from pipeline.publish.stored import REPORT
from pipeline.schemas.notes import Note, data_age, ranked_warnings

Notes: TypeAlias = Iterable[Note] | pd.DataFrame

MOST_ROWS = 12
MOST_MINOR_WARNINGS = 3
MOST_CASES = 10  # of one serious warning


def print_summary(tables: Mapping[str, pd.DataFrame], folder: Path, synthetic: bool) -> None:
    """Print the age of the data, prices, congestion, any shortage, the warnings, and where the files are."""
    notes = tables.get("notes")
    ages = [] if notes is None else [str(case) for note in data_age(notes) for case in note.cases]
    lines = [_headline(tables), *ages, "", *_prices(tables["prices"]), ""]
    lines += _congestion(tables["congestion"], tables["prices"]["period"].nunique())
    lines += ["", *_shortage(tables["demand"])]
    print_with_ending(lines, notes, synthetic, folder)


def print_with_ending(
    lines: Iterable[str], notes: Notes | None, synthetic: bool, folder: Path | None
) -> None:
    """Print some lines, then any warnings, whether the data are synthetic, and where any files are."""
    lines = [*lines, *([] if notes is None else warning_lines(notes))]
    if synthetic:
        lines.append(SYNTHETIC)
    if folder:
        report = folder / REPORT
        lines.append(f"Files: {folder} (open {report})" if report.exists() else f"Files: {folder}")
    print("\n".join(map(plain, lines)))


def warning_lines(notes: Notes) -> list[str]:
    """Word the warnings for a terminal: each serious one in full, and the first few of the others."""
    warnings = ranked_warnings(notes)
    if not warnings:
        return ["No warnings."]
    serious = [note for note in warnings if note.serious]
    minor = [note for note in warnings if not note.serious]
    heading = counted(len(warnings), "warning")
    lines = [f"{heading}, {len(serious)} serious (marked !)." if serious else f"{heading}."]
    for note in serious:
        lines += _cases(note, "!", MOST_CASES)
    for note in minor[:MOST_MINOR_WARNINGS]:
        lines += _cases(note, "-", MOST_MINOR_WARNINGS if len(warnings) == 1 else 1)
    if hidden := minor[MOST_MINOR_WARNINGS:]:
        lines.append(f"  ... and {counted(len(hidden), 'smaller warning')}, in notes.parquet.")
    return lines


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Lay out the first rows of a table, with names to the left and numbers to the right."""
    shown = [[plain(cell) for cell in row] for row in (header, *rows[:MOST_ROWS])]
    name_width, *widths = (max(map(len, column)) for column in zip(*shown, strict=True))
    lines = []
    for name, *cells in shown:
        lines.append("  " + "  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]))
    if len(rows) > MOST_ROWS:
        lines.append(f"  ... and {len(rows) - MOST_ROWS} more")
    return lines


def _cases(note: Note, mark: str, most: int) -> list[str]:
    first, *others = map(plain, note.cases[:most])
    lines = [f"  {mark} {first}", *(f"    {case}" for case in others)]
    if len(note.cases) > most:
        lines.append(f"    ({len(note.cases) - most} more like it in notes.parquet)")
    return lines


def _headline(tables: Mapping[str, pd.DataFrame]) -> str:
    scenario = tables["prices"]["scenario"].iloc[0]
    periods = tables["prices"]["period"]
    count = periods.nunique()
    form = "%Y-%m" if count > 1 and (periods.dt.day == 1).all() else "%Y-%m-%d"
    span = f"{periods.min():{form}} to {periods.max():{form}}"
    residual = tables["windows"]["residual"].max()
    return f"{scenario}: {counted(count, 'period')}, {span}, certified (worst residual {residual:.1e})"


def _prices(prices: pd.DataFrame) -> list[str]:
    hubs = prices.groupby("hub", sort=False)["price_usd_mmbtu"].agg(["mean", "min", "max"])
    rows = [[hub, *(f"{value:.2f}" for value in values)] for hub, *values in hubs.itertuples()]
    return aligned(["Price, US$/MMBtu", "mean", "lowest", "highest"], rows)


def _congestion(congestion: pd.DataFrame, periods: int) -> list[str]:
    full = congestion[congestion["congested"]]
    if full.empty:
        return ["No link or point is congested."]
    rents = full.groupby(["element", "kind"], sort=False)["rent_usd_mmbtu"].agg(["size", "mean", "max"])
    ranked = rents.sort_values(["size", "max"], ascending=False, kind="stable")
    rows = [
        [f"{element} ({kind})", f"{size} of {periods}", f"{mean:.2f}", f"{most:.2f}"]
        for (element, kind), size, mean, most in ranked.itertuples()
    ]
    return aligned(["Congested", "periods", "mean rent", "highest"], rows)


def _shortage(demand: pd.DataFrame) -> list[str]:
    unserved = demand.groupby("period")["unserved_mcmd"].sum()
    short = int((unserved > 0).sum())
    if not short:
        return []
    return [
        f"Unserved demand in {short} of {len(unserved)} periods: up to {unserved.max():.2f} million m3/day."
    ]
