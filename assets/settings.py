"""The settings of a Dagster deployment. They travel as GASMARKET_* variables, so every process sees them."""

import os
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError
from pipeline.io.files import SHIPPED
from pipeline.names import normalize_name

DEFAULT_SCENARIO = "baseline"
JOB = "solve_scenario"
PARTITIONS = "scenario"  # the name of the set of partitions in a Dagster instance
VINTAGES = "vintages"
_SWITCH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Deployment:
    """What a deployment reads, where it publishes, and what it does unattended."""

    raw_dir: Path = SHIPPED
    out: Path = Path("out")
    scenarios: tuple[str, ...] = (DEFAULT_SCENARIO,)  # what the schedule and the sensor solve
    cron: str = "0 6 5 * *"
    download: bool = False
    sources: Path | None = None  # download addresses, in place of the shipped ones
    settle_seconds: int = 60

    @classmethod
    def from_environment(cls) -> "Deployment":
        """Read the GASMARKET_* variables. One that is unset or blank takes its default."""
        download = _variable("DOWNLOAD", cls.download)
        if download.lower() not in _SWITCH:
            raise InputError(f"GASMARKET_DOWNLOAD is '{download}'. Set it to 1 or 0.")
        seconds = _variable("SETTLE_SECONDS", cls.settle_seconds)
        if not seconds.isdecimal():
            raise InputError(f"GASMARKET_SETTLE_SECONDS is '{seconds}'. Set it to a whole number of seconds.")
        sources = _variable("SOURCES", "")
        return cls(
            raw_dir=_absolute(_variable("RAW_DIR", cls.raw_dir)),
            out=_absolute(_variable("OUT", cls.out)),
            scenarios=tuple(name.strip() for name in _variable("SCENARIOS", DEFAULT_SCENARIO).split(",")),
            cron=_variable("CRON", cls.cron),
            download=_SWITCH[download.lower()],
            sources=_absolute(sources) if sources else None,
            settle_seconds=int(seconds),
        )

    def environment(self) -> dict[str, str]:
        """Return the variables from which `from_environment` reads these settings."""
        values = {**vars(self), "scenarios": ",".join(self.scenarios)}
        return {
            f"GASMARKET_{name.upper()}": str(value) for name, value in values.items() if value is not None
        }


def result_folder(out: Path, scenario: str, vintage: str | None = None) -> Path:
    """Return the folder below `out` of a scenario's latest result, or of one of its vintages."""
    if normalize_name(scenario) == VINTAGES:
        raise InputError(f"'{scenario}' is the folder for scheduled runs. Rename the scenario's file.")
    out = out.expanduser()
    return out / VINTAGES / vintage / scenario if vintage else out / scenario


def _variable(name: str, default: object) -> str:
    return os.environ.get(f"GASMARKET_{name}", "").strip() or str(default)


def _absolute(path: str) -> Path:
    return Path(path).expanduser().absolute()
