"""Running a backtest on a raw folder."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from pipeline.brazil.backtest import scores
from pipeline.brazil.backtest.result import GIVEN, Backtest
from pipeline.brazil.folder import RawFolder
from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.scenarios import scenario_files
from pipeline.io.files import SHIPPED
from pipeline.io.periods import parse_period
from pipeline.market.scenario import load_scenario


def backtest(
    raw_dir: Path | str | None = None,
    fit_until: date | str | None = None,
    months: int = 12,
    scenario: Path | str = "baseline",
    *,
    first_origin: date | str | None = None,
    draws: int = 0,
) -> Backtest:
    """Fit the model on data up to a month, predict the months after it, and score it against simple rules.

    After the cut, the model is given world prices, gas production, and what plants and refineries took.

    Parameters
    ----------
    raw_dir
        A folder of the publishers' files. Without it, the synthetic sample is read, which proves nothing.
    fit_until
        The last month fitted, such as "2021-12". The default is `months` before the end of the flows.
    months
        The months to predict. They may pass the end of the flows.
    scenario
        The name or file of the scenario whose settings and overrides apply.
    first_origin
        Also predict from each month since this one.
    draws
        The size of an ensemble from each origin, whose 90% band is set against the outcomes.

    Returns
    -------
    Backtest
        The predictions and their errors.

    Examples
    --------
    >>> import gasmarket as gm
    >>> test = gm.backtest(fit_until="2022-06", months=3)
    >>> test
    Backtest(3 months, fitted to 2022-06)
    >>> test.scores["series"].tolist()[-3:]
    ['ldc_price', 'total_imports', 'sales']
    """
    cut = None if fit_until is None else parse_period(fit_until, "--fit-until")
    first = None if first_origin is None else parse_period(first_origin, "--first-origin")
    raw = RawFolder(SHIPPED if raw_dir is None else raw_dir)
    chosen = load_scenario(scenario, raw.path)
    test = scores.backtest(
        raw.ingested(),
        raw.assumptions,
        chosen,
        cut,
        months,
        first_origin=first,
        draws=draws,
        synthetic=raw.synthetic,
    )
    settings = {
        "fit_until": test.result.market.calendar.label(-1),
        "first_origin": f"{test.origin_predictions['origin'].min():%Y-%m}",
        "months": months,
        "draws": draws,
    }
    provenance = {
        "scenario": chosen.name,
        "settings": {**test.result.settings, **settings},
        "given": GIVEN,
        "inputs": raw.inputs,
        "assumptions": {**raw.assumptions.files, **scenario_files(chosen)},
    }
    return replace(test, notes=[*raw.notes(DATASETS), *test.notes], provenance=provenance)
