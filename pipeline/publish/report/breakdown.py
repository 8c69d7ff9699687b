"""The section on why each price is what it is: its components over time, and its steps in one period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.language import tr, translatable
from pipeline.publish.report.blocks import Block, Section, Table, note
from pipeline.publish.report.charts import Series, chart, size_for
from pipeline.publish.report.colours import INK, colours
from pipeline.publish.report.text import PRICE, number, period, plain
from pipeline.publish.report.view import View

_MOST_PANELS = 6
_MOST_STEPS = 200_000


@dataclass(frozen=True)
class Component:
    """How one `component` of the `price_breakdown` table is shown."""

    colour: str
    label: str
    meaning: str


# A component that is not listed here is shown under its own name, in a colour that is free.
COMPONENTS = {
    "cost": Component("#1f5f8b", translatable("cost"), translatable("marginal cost of the source")),
    "emission": Component(
        "#55752f", translatable("emissions"), translatable("the cost of the source's emissions")
    ),
    "bid": Component("#2a9d8f", translatable("bid"), translatable("what the marginal consumer would pay")),
    "shortage": Component(
        "#7f1d1d", translatable("shortage"), translatable("the assumed price at which demand goes unserved")
    ),
    "surplus": Component("#6b7783", translatable("oversupply"), translatable("more gas than anyone wants")),
    "step": Component("#6b7783", translatable("step"), translatable("supply and demand meet on a step")),
    "storage": Component("#009e73", translatable("storage"), translatable("the worth of gas in store")),
    "tariff": Component("#9ccbe8", translatable("tariff"), translatable("transport tariff or storage fee")),
    "surcharge": Component("#b8a9c9", translatable("surcharge"), translatable("the consumer's surcharge")),
    "loss": Component("#8c6d31", translatable("loss"), translatable("gas lost on the way")),
    "congestion": Component(
        "#d55e00", translatable("congestion"), translatable("rent of a full link or point")
    ),
    "shared": Component(
        "#a64b00", translatable("shared capacity"), translatable("rent of a full shared capacity")
    ),
    "capacity": Component("#cc79a7", translatable("capacity"), translatable("rent of a source at capacity")),
    "minimum": Component(
        "#56b4e9", translatable("minimum"), translatable("a minimum output or flow that binds")
    ),
    "ramp": Component("#e9a03b", translatable("ramp"), translatable("a ramp ties output to other periods")),
    "contract": Component(
        "#7a5195", translatable("contract"), translatable("a contract's take-or-pay minimum or its cap")
    ),
    "markup": Component("#c1121f", translatable("markup"), translatable("the owner's market power")),
}


@dataclass(frozen=True)
class Steps(Block):
    """The steps of one hub's price in one period, with controls by which the script shows the others."""

    template = "steps"
    table: Table
    hubs: Sequence[str]
    hub: str
    start: int
    data: Mapping[str, Any]


def component_label(name: str) -> str:
    """Name a component of a price."""
    return tr(COMPONENTS[name].label) if name in COMPONENTS else name


def breakdown(view: View) -> Section:
    """Stack each hub's price from its components."""
    steps = view.tables["price_breakdown"]
    areas = view.areas[:_MOST_PANELS]
    parts = [
        view.wide(steps[steps["hub"] == area.hubs[0]], "component", "amount_usd_mmbtu") for area in areas
    ]
    known_colours = {name: component.colour for name, component in COMPONENTS.items()}
    palette = colours([*COMPONENTS, *steps["component"].unique()], known_colours)
    scale = [side(list(own.values()), 0).sum(axis=0) for own in parts for side in (np.fmin, np.fmax)]
    blocks: list[Block | None] = []
    for area, own in zip(areas, parts, strict=True):
        bars = [
            Series(component_label(n), own[n], colour, "bar") for n, colour in palette.items() if n in own
        ]
        series = [*bars, Series(tr("price"), area.price, INK)]
        title = (
            area.name if len(area.hubs) == 1 else tr("{hub}, for {hubs}", hub=area.hubs[0], hubs=area.name)
        )
        blocks.append(chart(title, PRICE, view.labels, series, size=size_for(len(areas)), scale=scale))
    if len(view.areas) > len(areas):
        shown = sum(len(area.hubs) for area in areas)
        blocks.append(
            note(tr("The charts cover {shown} of {count} hubs.", shown=shown, count=len(view.prices)))
        )
    lead = tr(
        "Each price is a marginal source's cost or a consumer's bid, plus what lies on the way to the hub. "
        "A ramp or a contract can push it above every cost, or down to zero. An amount is negative where the "
        "way runs against the gas."
    )
    return Section("price-breakdown", tr("Price breakdown"), lead, [*blocks, _steps(view)])


def _steps(view: View) -> Block | None:
    """List the steps of the highest price, and hand the script those of every hub and period."""
    steps = view.tables["price_breakdown"]
    if len(steps) > _MOST_STEPS:
        return note(tr("The command `gasmarket explain` gives the steps of any one price."))
    # To keep the page small, a step names its component and its element by their places in `texts`.
    components, component_names = steps["component"].factorize()
    elements, element_names = steps["element"].factorize()
    texts = [_explained(name) for name in component_names]
    texts += [plain(view.proper_name(name)) for name in element_names]
    coded = zip(
        components.tolist(),
        (elements + len(component_names)).tolist(),
        steps["amount_usd_mmbtu"].round(4).tolist(),
        strict=True,
    )
    periods = view.market.calendar.positions(steps["period"].to_numpy()).tolist()
    by_hub: dict[str, list[list]] = {hub: [[] for label in view.labels] for hub in view.prices}
    for hub, t, step in zip(steps["hub"].tolist(), periods, coded, strict=True):
        by_hub[hub][t].append(step)

    hub, start = view.dearest
    rows = [(texts[what], texts[where], number(amount)) for what, where, amount in by_hub[hub][start]]
    rows.append((tr("Price"), hub, number(view.prices[hub][start])))
    table = Table(tr("One price, step by step"), PRICE, (tr("Step"), tr("Of"), tr("Amount")), rows)
    labels = [period(label) for label in view.labels]
    data = {"labels": labels, "texts": texts, "steps": list(by_hub.values()), "total": tr("Price")}
    return Steps(table, list(by_hub), hub, start, data)


def _explained(name: str) -> str:
    return f"{component_label(name)}: {tr(COMPONENTS[name].meaning)}" if name in COMPONENTS else name
