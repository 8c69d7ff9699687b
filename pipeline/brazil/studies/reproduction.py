"""Publishing the paper's experiments: our tables beside its numbers, and our Figures 5.1 to 5.3."""

import platform
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, MonthLocator
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import PercentFormatter

from pipeline.brazil.paper_experiments import FOR_PATH, NLP_SOLVERS, QP_SOLVERS, Reproduction
from pipeline.brazil.schemas.reproduce import SCHEMAS
from pipeline.equilibrium.results.result import Result
from pipeline.market.lineage import provenance_of
from pipeline.market.model import Market
from pipeline.publish.figures import png
from pipeline.publish.stored import MARKET
from pipeline.publish.study import Publication, StudyKind, publish

_PAGE = "reproduce.md"
_TEMPLATE = Path(__file__).parents[1] / "templates/paper.html"
REPRODUCTION = StudyKind("reproduction", SCHEMAS, _TEMPLATE, (_PAGE,))

_CAVEAT = "SYNTHETIC: a scenario constructed to resemble the paper's, and no independent confirmation of it."
_FLOW = "million m³/day"
_PRICE = r"US\$/MMBtu"
_HUBS = {"NTS": "#0072b2", "TAG": "#d55e00", "TBG": "#009e73"}
_PLACES = {"TBG": (-1, "Midwest and South"), "NTS": (0, "Southeast"), "TAG": (1, "North and Northeast")}
_SUPPLY = {"domestic": "Domestic", "import": "Bolivia", "lng": "LNG"}
_DEMAND = {"refinery": "Refineries", "ldc": "LDCs", "thermal": "Thermal plants"}
_SUPPLY_COLOURS = ("#5b7f95", "#e69f00", "#cc79a7")
_DEMAND_COLOURS = ("#56b4e9", "#7a5195", "#8c6d31")
_LINK_COLOUR = "#1c2733"
_CONGESTED_COLOUR = "#f3b9a5"


def publish_reproduction(done: Reproduction, target: Path) -> None:
    """Write the tables, the figures, the page and the market, in place of any earlier ones."""
    market = done.result.market
    about = {
        **provenance_of(market),
        "scenario": done.result.scenario,
        "synthetic": True,
        "settings": done.settings,
        "certificate": {"residual": done.result.residual},
        "machine": platform.platform(),
    }
    tables = {schema: done.tables[schema.name] for schema in SCHEMAS}
    write_files = partial(_write_page, done)
    publish(
        Publication(REPRODUCTION, about, tables, markets={MARKET: market}, write_files=write_files), target
    )


def _write_page(done: Reproduction, folder: Path) -> None:
    """Write the Markdown page, and the figures that it shows."""
    figures = (_network_figure(done.result.market), _volumes_figure(done.result), _prices_figure(done.result))
    page = comparison(done)
    for number, figure in enumerate(figures, 1):
        name = f"figure_5_{number}.png"
        (folder / name).write_bytes(png(figure, dpi=120))
        page += f"\n![Figure 5.{number}]({name})\n"
    (folder / _PAGE).write_text(page, encoding="utf-8", newline="\n")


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


def by_period(table: pd.DataFrame, across: str, values: str) -> pd.DataFrame:
    """Sum a result table's values by period, with a column for each label in `across`."""
    return table.pivot_table(index="period", columns=across, values=values, aggfunc="sum")


def supply_shares(result: Result) -> pd.DataFrame:
    """Return each kind of source's share of supply, by period."""
    supply = by_period(result.supply, "kind", "produced_mcmd")
    return supply.div(supply.sum(axis=1), axis=0)


def _figure(title: str, height: float = 4.6) -> Figure:
    figure = Figure(figsize=(12, height), layout="constrained")
    figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    figure.supxlabel(_CAVEAT, x=0.005, ha="left", fontsize=9, color="#555555")
    return figure


def _finish(axes: Axes, title: str, unit: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)
    axes.set_ylabel(unit)
    axes.xaxis.set(major_locator=MonthLocator((1, 4, 7, 10)), major_formatter=DateFormatter("%b\n%Y"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.3)
    axes.margins(x=0.01)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, frameon=False, fontsize=9)


def _counts(market: Market, hub: str) -> tuple[str, str]:
    """Count the hub's sources and its consumers by kind, as two labels."""
    at = (cell.split("|") for cell in market.sources.text["at"] + market.consumer_text("at"))
    kinds = market.sources.text["kind"] + market.consumer_text("kind")
    count = Counter(kind for kind, places in zip(kinds, at, strict=True) if hub in places)
    supply, demand = (
        "\n".join(f"{label}: {count[kind]}" for kind, label in labels.items() if count[kind])
        for labels in (_SUPPLY, _DEMAND)
    )
    return supply, demand


def _network_figure(market: Market) -> Figure:
    """Draw Figure 5.1: the hubs, the links, and what each hub serves."""
    figure = _figure("Figure 5.1. The network, with each hub's sources and consumers", 5.2)
    axes = figure.subplots()
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.12, 1))
    axes.axis("off")

    def arrow(start: tuple[float, float], end: tuple[float, float], colour: str = _LINK_COLOUR) -> None:
        axes.add_patch(FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=16, color=colour, lw=1.5))

    for hub, (x, region) in _PLACES.items():
        axes.scatter(x, 0, s=9000, color=_HUBS[hub])
        axes.text(x, 0.05, hub, color="white", fontsize=17, fontweight="bold", ha="center", va="center")
        axes.text(x, -0.04, region.replace("and ", "and\n"), color="white", fontsize=9, ha="center", va="top")
        box = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": _HUBS[hub]}
        for text, y, side in zip(_counts(market, hub), (0.6, -0.6), ("bottom", "top"), strict=True):
            axes.text(x, y, text, ha="center", va=side, bbox=box)
        arrow((x, 0.56), (x, 0.3), _HUBS[hub])
        arrow((x, -0.3), (x, -0.56), _HUBS[hub])
    for link in market.frames()["links"].itertuples():
        start = _PLACES[link.origin][0]
        end = _PLACES[link.destination][0]
        way = np.sign(end - start)
        arrow((start + 0.16 * way, 0.06 * way), (end - 0.16 * way, 0.06 * way))
        terms = f"{link.capacity_mcmd:g} {_FLOW}\nat {link.tariff_usd_mmbtu:.2f} {_PRICE}"
        axes.text((start + end) / 2, 0.19 * way, terms, ha="center", va="center", fontsize=9)
    shared = sum("|" in cell for cell in market.sources.text["at"])
    axes.text(0, -1.08, f"{shared} LNG terminals reach both NTS and TBG, and count at each.", ha="center")
    return figure


def _volumes_figure(result: Result) -> Figure:
    """Draw Figure 5.2: demand by segment, and the supply mix."""
    figure = _figure("Figure 5.2. Demand and supply")
    left, right = figure.subplots(1, 2)
    demand = by_period(result.demand, "kind", "consumed_mcmd")
    shares = supply_shares(result)
    for (kind, label), colour in zip(_DEMAND.items(), _DEMAND_COLOURS, strict=True):
        left.plot(demand[kind], color=colour, marker=".", label=label)
    left.set_ylim(bottom=0)
    _finish(left, "(a) Demand by segment", _FLOW)
    below = np.zeros(len(shares))
    for (kind, label), colour in zip(_SUPPLY.items(), _SUPPLY_COLOURS, strict=True):
        right.bar(shares.index, shares[kind], 25, below, color=colour, label=label)
        below = below + shares[kind].to_numpy()
    peak = shares["lng"].idxmax()
    right.annotate(f"LNG peak {shares['lng'][peak]:.0%}", (peak, 1.015), ha="center", fontsize=9)
    right.set_ylim(0, 1.07)
    right.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(right, "(b) Supply mix", "share of supply")
    return figure


def _prices_figure(result: Result) -> Figure:
    """Draw Figure 5.3: hub prices, and the flows on the links."""
    figure = _figure("Figure 5.3. Hub prices and the use of the links")
    left, right = figure.subplots(1, 2)
    prices = by_period(result.prices, "hub", "price_usd_mmbtu")
    for (hub, colour), style in zip(_HUBS.items(), ("-", "-", "--"), strict=True):
        left.plot(prices[hub], style, color=colour, marker=".", label=hub)
    links = result.market.links
    for name, origin, end in zip(links.names, links.text["origin"], links.text["destination"], strict=True):
        rows = result.congestion[result.congestion["element"] == name].set_index("period")
        if not rows["flow_mcmd"].any():
            continue
        colour = _HUBS[end]
        label = f"{origin} → {end}"
        right.plot(rows["flow_mcmd"], color=colour, marker=".", label=label)
        right.plot(rows["capacity_mcmd"], ":", color=colour)
        ceiling = (rows.index[-1], rows["capacity_mcmd"].iloc[-1] - 0.15)
        right.annotate(f"capacity of {label}", ceiling, color=colour, ha="right", va="top", fontsize=9)
        if len(full := rows.index[rows["congested"]]):
            for axes in (left, right):
                shade = {"color": _CONGESTED_COLOUR, "alpha": 0.45, "linewidth": 0, "label": f"{label} full"}
                half = pd.Timedelta(days=15)
                axes.axvspan(full[0] - half, full[-1] + half, **shade)
    left.set_ylim(0, prices.max(axis=None) + 1)
    _finish(left, "(a) Hub prices", _PRICE)
    _finish(right, "(b) Flows on the links that carry gas", _FLOW)
    return figure
