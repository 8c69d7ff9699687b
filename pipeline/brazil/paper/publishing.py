"""Publishing the paper's experiments: tables, figures, and a page that sets them beside the paper's."""

import platform
from pathlib import Path

from pipeline.brazil.paper.experiments import Reproduction
from pipeline.brazil.paper.figures import network_figure, prices_figure, volumes_figure
from pipeline.brazil.paper.page import comparison
from pipeline.brazil.schemas.reproduce import SCHEMAS
from pipeline.market.folder import write_market
from pipeline.publish.datapackage import write_package, write_table
from pipeline.publish.folder import publishing

PAGE = "reproduce.md"


def publish_reproduction(done: Reproduction, target: Path) -> None:
    """Write the tables, the figures, the page and the market, in place of any earlier ones."""
    result = done.result
    figures = (network_figure(result.market), volumes_figure(result), prices_figure(result))
    with publishing(target) as folder:
        for schema in SCHEMAS:
            write_table(done.tables[schema.name], folder, schema, synthetic=True)
        for number, figure in enumerate(figures, 1):
            figure.savefig(folder / f"figure_5_{number}.png", dpi=120, metadata={"Software": None})
        images = "".join(f"\n![Figure 5.{n}](figure_5_{n}.png)\n" for n in range(1, len(figures) + 1))
        (folder / PAGE).write_text(comparison(done) + images, encoding="utf-8", newline="\n")
        write_market(result.market, folder / "market")
        about = {
            "kind": "reproduction",
            "synthetic": True,
            "settings": done.settings,
            "inputs": dict(result.market.inputs),
            "certificate": {"residual": result.residual},
            "machine": platform.platform(),
        }
        write_package(folder, SCHEMAS, about)
