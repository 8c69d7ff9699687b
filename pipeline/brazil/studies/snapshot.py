"""Publishing a snapshot: a market folder of estimates, with the context that its reports and draws need."""

from pathlib import Path

from pipeline.brazil.factory import Brazil
from pipeline.brazil.rainfall import write_outlook
from pipeline.brazil.snapshot import snapshot
from pipeline.equilibrium.engine import solve
from pipeline.market.factory import FOLDER_NOTES
from pipeline.market.model import Market
from pipeline.market.scenario import load_scenario
from pipeline.publish.context import write_context
from pipeline.publish.study import MARKET_FOLDER, READ_FROM, Publication, publish
from pipeline.schemas.notes import notes_frame


def publish_snapshot(raw_dir: Path, target: Path) -> Market:
    """Estimate the latest outlook's market, check that it solves, publish its folder, and return it."""
    MARKET_FOLDER.check_target(target, [raw_dir])
    factory = Brazil.open(raw_dir)
    outlook = load_scenario("outlook", raw_dir)
    market = snapshot(factory, outlook)
    result = solve(market)
    estimates = factory.traced(market, outlook).basis.tables

    def write_files(folder: Path) -> None:
        write_context(result.tables(), market, estimates, folder)
        write_outlook(market, factory.tables, factory.assumptions, folder)
        notes_frame(market.notes).to_csv(folder / FOLDER_NOTES, index=False, lineterminator="\n")

    about = {"synthetic": market.synthetic, "inputs": factory.inputs, READ_FROM: [raw_dir, *outlook.files]}
    publish(Publication(MARKET_FOLDER, about, markets={".": market}, write_files=write_files), target)
    return market
