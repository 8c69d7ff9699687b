"""Go from raw files to certified prices, and publish each scenario in OUT/<scenario>/."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from assets.commands._language import add_language
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED

if TYPE_CHECKING:
    from pipeline.market.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--raw-dir",
        type=Path,
        default=SHIPPED,
        metavar="DIR",
        help="the publishers' files (default: the synthetic sample)",
    )
    parser.add_argument(
        "--scenario", action="append", metavar="NAME|FILE", help="may be repeated (default: baseline)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="where to publish (default: out)"
    )
    parser.add_argument("--solver", help="the back end (default: the scenario's)")
    parser.add_argument("--window", type=_periods, help="periods solved at once (default: the scenario's)")
    parser.add_argument("--step", type=_periods, help="periods kept of each window (default: the scenario's)")
    parser.add_argument("--price-ranges", action="store_true", help="find the lowest and highest prices too")
    parser.add_argument("--myopic", action="store_true", help="roll without the guidance of a whole solve")
    add_language(parser)


def _periods(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' must be a whole number of periods, 1 or more")
    return int(text)


def run(args: argparse.Namespace) -> int:
    """Materialise each scenario's assets, and print its summary."""
    raw_dir = args.raw_dir.expanduser()
    out = args.out.expanduser()
    scenarios = chosen_scenarios(args.scenario, raw_dir)

    from assets.commands._summary import print_summary
    from assets.launch import materialise
    from assets.scenarios import PublishConfig, SolveConfig
    from assets.settings import Deployment, result_folder
    from pipeline.equilibrium.engine import Engine
    from pipeline.publish.folder import check_target
    from pipeline.publish.reading import read_result

    for scenario in scenarios:
        check_target(result_folder(out, scenario.name))
        Engine(args.solver or scenario.solver)  # a bad solver fails now, not after the estimates
    config = SolveConfig(
        solver=args.solver,
        window=args.window,
        step=args.step,
        price_ranges=args.price_ranges,
        myopic=args.myopic,
    )
    settings = Deployment(raw_dir.absolute(), out.absolute())
    publishing = PublishConfig(language=args.language)
    for scenario in materialise(settings, scenarios, config, publishing):
        published = read_result(result_folder(out, scenario.name))
        print()
        print_summary(published.tables, published.folder, published.synthetic)
    return 0


def chosen_scenarios(asked: list[str] | None, raw_dir: Path) -> list["Scenario"]:
    """Read every scenario asked for before any is solved, so that a mistake in the last shows at once."""
    from assets.settings import DEFAULT_SCENARIO
    from pipeline.market.scenario import load_scenario
    from pipeline.names import normalize_name

    if not raw_dir.is_dir():
        raise InputError(f"{raw_dir} is not a folder. Give --raw-dir the folder of the publishers' files.")
    found: dict[str, Scenario] = {}
    for scenario in (load_scenario(name, raw_dir) for name in asked or [DEFAULT_SCENARIO]):
        other = found.setdefault(normalize_name(scenario.name), scenario)
        if not other.path.samefile(scenario.path):
            raise InputError(f"{other.path} and {scenario.path} would publish to one folder. Rename one.")
    return list(found.values())
