"""The manual's examples run as printed, and give what the text says.

A page's examples run in order, in one empty folder. A block with a file's name as its title is written to
that file. A block under `<!-- skip: REASON -->` is only checked for its syntax and its flags.
"""

import atexit
import shlex
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
import pandas as pd
import pytest
import yaml

import gasmarket as gm
from assets import definitions
from assets.cli import build_parser, main
from tests.docs.manual import WRITTEN, examples, text_of
from tests.known import assert_matches

# Several pages start with one of these, which read none of the page's files. Each runs only once.
REPEATED = ("run --scenario brazil", "run --scenario baseline")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_command(arguments):
    if " ".join(arguments) in REPEATED:
        shutil.copytree(shared_output(*arguments).name, "out", dirs_exist_ok=True)
    else:
        assert main(arguments) == 0, arguments


@cache
def shared_output(*arguments):
    folder = TemporaryDirectory()
    atexit.register(folder.cleanup)
    assert main([*arguments, "--out", folder.name]) == 0
    return folder


@cache
def brazil():
    return gm.solve(gm.load_market(scenario="brazil"))


def run_commands(example):
    for line in example.text.splitlines():
        words = shlex.split(line.removeprefix("python -m "), comments=True)
        if words[0] != "gasmarket":
            assert example.is_skipped, f"cannot run: {line}"
        elif words[1] == "--version":
            with pytest.raises(SystemExit, match="0"):
                main(words[1:])
        elif example.is_skipped:
            build_parser().parse_args(words[1:])
        else:
            run_command(words[1:])


def write(example):
    """Write a file. A worked case starts as a copy of the folder `base`, unless it has its own settings."""
    file = Path(example.title)
    if Path("base").exists() and not file.parent.exists() and file.name != "market.toml":
        shutil.copytree("base", file.parent)
    file.parent.mkdir(exist_ok=True)
    file.write_text(example.text, encoding="utf-8")
    return file


def check_worked_case(folder, printed):
    lines = (line.split(": ") for line in printed.splitlines())
    expected = {what: [float(value) for value in values.split(",")] for what, values in lines}
    assert_matches(gm.solve(gm.read_market(folder), price_ranges=True), expected)


def check_scenario(file):
    """A scenario loads, and one that changes `brazil` moves its prices."""
    market = gm.load_market(scenario=file)
    if 'extends = "brazil"' in file.read_text(encoding="utf-8"):
        comparison = gm.compare(brazil(), gm.solve(market))
        assert comparison.changes.query("quantity == 'price_usd_mmbtu'")["change"].abs().max() > 0.01


def run_page(page):
    """Run a page's examples, and return the names that its Python made."""
    names, written = {}, None
    for example in examples(page):
        if example.language == "sh":
            run_commands(example)
        elif example.language == "python":
            code = compile(example.text, page, "exec")
            if not example.is_skipped:
                exec(code, names)
        elif example.language == "yaml":
            dg.validate_run_config(
                definitions.defs().resolve_job_def(example.title), yaml.safe_load(example.text)
            )
        elif example.title == "Result":
            check_worked_case(written.parent, example.text)
        elif example.language in ("csv", "toml"):
            written = write(example)
            if example.language == "toml" and written.name != "market.toml":
                check_scenario(written)
        else:
            assert example.language == "text", f"{page} has a block with no known language: {example.text}"
    return names


def test_the_guide():
    names = run_page("guide.md")
    assert (names["comparison"].mean_prices().diff(axis=1)["half the imports"] > 0).all()
    assert set(names["comgas"]["label"]) == {"Comgás NTS", "Comgás TBG"}


def test_the_page_on_scenarios():
    names = run_page("scenarios.md")
    assert (names["comparison"].mean_prices().diff(axis=1)["projects"] > 0).all()
    assert names["curve"].cost[-1].sum() < names["base"].cost[-1].sum()
    from_file = gm.solve(gm.load_market(scenario="my_brent.toml")).prices["price_usd_mmbtu"]
    assert gm.solve(names["curve"]).prices["price_usd_mmbtu"].tolist() == pytest.approx(from_file.tolist())


def test_the_page_on_markets(capsys):
    run_page("markets.md")
    fit = pd.read_parquet("fitted/calibration.parquet")
    assert fit["fitted"].tolist() == pytest.approx(fit["observed"].tolist(), abs=1e-5)
    (printed,) = [example.text for example in examples("results.md") if example.title == "Explanation"]
    assert str(gm.solve(gm.read_market("contract")).explain("Hub", "2026-07")).strip() == printed.strip()


def test_the_page_on_studies():
    plan = run_page("studies.md")["plan"]
    by_tariff = pd.read_parquet("tariff/sweep.parquet").query("kind == 'hub' and element == 'TAG'")
    assert (
        by_tariff.groupby("links.NTS-TAG.tariff_usd_mmbtu")["price_usd_mmbtu"].mean().is_monotonic_increasing
    )
    *prices, last = (f"{price:g}" for price in sorted(plan.prices["price_usd_mmbtu"].round(3)))
    page = " ".join(text_of("studies.md").split())
    built = plan.investment["added_mcmd"].iloc[0]
    assert f"builds {built:.3f}. The five prices are {', '.join(prices)} and {last}," in page


@pytest.mark.parametrize(
    "page", sorted({*WRITTEN} - {"guide.md", "scenarios.md", "markets.md", "studies.md"})
)
def test_a_pages_examples_run(page):
    run_page(page)


def test_the_readmes_first_command_gives_a_report():
    first = examples("README.md")[0].text.splitlines()[0]
    make, target, arguments = shlex.split(first, comments=True)
    run_command([target, *arguments.removeprefix("ARGS=").split()])
    assert make == "make" and Path(first.split()[-1]).is_file()


@pytest.mark.parametrize("library", ["pandas", "duckdb", "polars"])
def test_the_queries_over_vintages_skip_unfinished_runs(library):
    vintages = [
        ("baseline", "2026-01-05T0600Z", 5),
        ("baseline", "2026-02-05T0600Z", 7),
        ("dry", "2026-02-05T0600Z", 9),
    ]
    for name, vintage, cost in vintages:
        market = gm.Market.from_frames(
            {"start": "2023-01", "periods": 6},
            hubs=pd.DataFrame({"name": ["NTS"]}),
            sources=pd.DataFrame({"name": ["Field"], "at": "NTS", "cost_usd_mmbtu": cost}),
            inelastic=pd.DataFrame({"name": ["City"], "at": "NTS", "demand_mcmd": 1}),
        )
        gm.publish_result(gm.solve(market, scenario=name), Path("out/vintages", vintage, name))
    shutil.copytree("out/vintages/2026-02-05T0600Z", "out", dirs_exist_ok=True)
    for unfinished in ("out/.dry.publishing/next", "out/vintages/2026-03-05T0600Z/.dry.publishing/next"):
        shutil.copytree("out/dry", unfinished)
    (code,) = [
        each.text for each in examples("results.md") if each.is_skipped and f"import {library}" in each.text
    ]
    exec(code, names := {})
    convert = {"pandas": lambda x: x, "duckdb": lambda x: x.df(), "polars": lambda x: x.to_pandas()}[library]
    latest, history, moved = (convert(names[name]) for name in ("latest", "history", "moved"))
    assert latest["scenario"].value_counts().to_dict() == {"baseline": 6, "dry": 6} and len(history) == 18
    assert list(moved.round(6).itertuples(index=False, name=None)) == vintages
