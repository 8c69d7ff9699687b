"""The page that sets our results of the paper's experiments beside the paper's own numbers."""

from collections.abc import Iterable, Sequence

import pandas as pd

from pipeline.brazil.paper.experiments import FOR_PATH, NLP_SOLVERS, QP_SOLVERS, Reproduction
from pipeline.brazil.paper.figures import by_period, supply_shares
from pipeline.brazil.schemas.reproduce import SCHEMAS
from pipeline.equilibrium.results.result import Result


def comparison(done: Reproduction) -> str:
    """Write the paper's tables and findings beside ours, as Markdown."""
    sweep, sizes, times = (done.tables[schema.name] for schema in SCHEMAS)
    gap = pd.concat([sweep, times])["price_gap_usd_mmbtu"].max()
    parts = [
        "# The paper's experiments",
        "SYNTHETIC: the paper's data are unpublished. This scenario is constructed to resemble them, and is\n"
        "no independent confirmation. PATH was not run: `mcp` is gasmarket's own solver. Our times are CPU\n"
        f"seconds on this machine, with a limit of {done.settings['time_limit']:g} s a solve. "
        "The paper's are from its own.",
        f"Certified solves agree on every hub price to {gap:.0e} US$/MMBtu.",
        f"## Table 3.1. Seconds as the nonlinear term grows (kappa2 = {done.settings['kappa2']:g}, assumed)",
        _sweep(sweep),
        "## Table 5.2. Sizes, with the paper's in brackets",
        _sizes(sizes),
        "## Table 5.3. Seconds to build + to solve",
        _times(times),
        "## Section 5.4",
        _findings(done.result),
    ]
    return "\n\n".join(parts) + "\n"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _seconds(*parts: float) -> str:
    return " + ".join(f"{part:.2g}" if part < 10 else f"{part:,.0f}" for part in parts if pd.notna(part))


def _paper(*parts: float) -> str:
    return " + ".join(f"{part:,g}" for part in parts if pd.notna(part))


def _sweep(table: pd.DataFrame) -> str:
    rows = []
    for kappa1, group in table.groupby("kappa1"):
        runs = group.set_index("solver")
        ours = [_seconds(run.build_seconds + run.solve_seconds) or run.status for run in runs.itertuples()]
        theirs = [_paper(runs.at[solver, "paper_seconds"]) for solver in ("mcp", "ipopt")]
        rows.append((f"{kappa1:g}", *theirs, *ours, f"{runs.at['piqp', 'price_shift_usd_mmbtu']:.1g}"))
    return _table(("kappa1", "paper: PATH", "paper: Ipopt", *NLP_SOLVERS, "largest price change"), rows)


def _sizes(table: pd.DataFrame) -> str:
    sizes = ("variables", "constraints", "equations")
    rows = [
        (row["months"], *(f"{row[size]:,} ({row[f'paper_{size}']:,})" for size in sizes))
        for row in table.to_dict("records")
    ]
    return _table(("months", "CP^exp variables", "CP^exp constraints", "CP^imp equations"), rows)


def _times(table: pd.DataFrame) -> str:
    """Tabulate the times with a line for each route, the paper's first, and a column for each horizon."""
    rows: list[tuple[str, ...]] = []
    for solver in (FOR_PATH, *QP_SOLVERS):
        runs = list(table[table["solver"] == solver].itertuples())
        formulation = runs[0].formulation
        if not rows or rows[-1][0] != formulation:
            theirs = (_paper(run.paper_build_seconds, run.paper_solve_seconds) for run in runs)
            rows.append((formulation, f"paper: {runs[0].paper_solver}", *theirs))
        ours = (_seconds(run.build_seconds, run.solve_seconds) or run.status for run in runs)
        rows.append((formulation, "Pyomo model, build only" if solver == FOR_PATH else solver, *ours))
    for label, prefix in (("paper: PATH / Gurobi", "paper_"), ("mcp / piqp", "")):
        total = table.set_index(["solver", "months"]).eval(f"{prefix}build_seconds + {prefix}solve_seconds")
        rows.append(("ratio", label, *map(_seconds, total["mcp"] / total["piqp"].clip(lower=1e-6))))
    return _table(("model", "solver", *(f"T = {months}" for months in table["months"].unique())), rows)


def _findings(result: Result) -> str:
    shares = supply_shares(result)
    prices = by_period(result.prices, "hub", "price_usd_mmbtu")
    ldc = by_period(result.demand, "kind", "consumed_mcmd")["ldc"]
    late = prices.loc["2027-07":]
    alone = prices.loc["2026", "TAG"].loc[lambda price: price > 13]
    link = result.congestion.query("element == 'NTS-TAG'").set_index("period").loc[alone.index]
    tariff = result.market.frames()["links"].set_index("name").at["NTS-TAG", "tariff_usd_mmbtu"]
    spread = alone - prices.loc[alone.index, "NTS"] - tariff

    def listed(values: pd.Series) -> str:
        return ", ".join(f"{value:.2f}" for value in values)

    rows = [
        ("Domestic share", "80% to 92%", f"{shares['domestic'].min():.0%} to {shares['domestic'].max():.0%}"),
        ("Peak share of LNG", "15%", f"{shares['lng'].max():.0%}"),
        ("Prices in late 2027", "about 13", f"{late.min(axis=None):.1f} to {late.max(axis=None):.1f}"),
        ("LDC demand then", "falls", f"{ldc['2027-07':].mean() / ldc[:'2027-06'].mean() - 1:+.0%}"),
        ("TAG above 13 in 2026", "three months", ", ".join(alone.index.strftime("%B"))),
        ("NTS → TAG flow then", "7.5", listed(link["flow_mcmd"])),
        ("Its rent", "positive", listed(link["rent_usd_mmbtu"])),
        ("Spread less tariff", "", listed(spread)),
    ]
    return _table(("finding", "paper", "ours"), rows)
