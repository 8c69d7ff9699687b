"""A published sweep or sensitivity: its table, its chart, its notes and its report."""

from pathlib import Path

from pipeline.analysis.sweep.sensitivity import Sensitivity
from pipeline.analysis.sweep.sweep import Sweep
from pipeline.publish.figures import png
from pipeline.publish.report.sweep import sensitivity_page, sweep_page
from pipeline.publish.study import Publication, StudyKind, publish
from pipeline.schemas.tables import sweep as schemas

SWEEP = StudyKind("sweep", (schemas.SWEEP,), sweep_page, files=("sweep.png",))
SENSITIVITY = StudyKind("sensitivity", (schemas.SENSITIVITY,), sensitivity_page, files=("sensitivity.png",))


def publish_sweep(study: Sweep | Sensitivity, target: Path | str, language: str = "en") -> None:
    """Write the folder of a sweep or a sensitivity, whole or not at all.

    Parameters
    ----------
    study
        What `sweep` or `sensitivity` returned.
    target
        The folder. An earlier study of the same kind in it is replaced, and other files stay.
    language
        The report's: "en" or "pt".

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 1},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> with TemporaryDirectory() as out:
    ...     gm.publish_sweep(gm.sweep(market, {"sources.Field.cost_usd_mmbtu": [4, 6]}), f"{out}/cost")
    ...     sorted(path.name for path in Path(out, "cost").iterdir())
    ['datapackage.json', 'notes.parquet', 'report.html', 'sweep.parquet', 'sweep.png']
    """
    kind = SWEEP if isinstance(study, Sweep) else SENSITIVITY
    about = {**study.provenance, "language": language}

    def write_chart(folder: Path) -> None:
        if about["certified"]:
            (folder / f"{kind.name}.png").write_bytes(png(study.plot(), dpi=130))

    publish(
        Publication(kind, about, {study.schema: study.table}, study.notes, write_files=write_chart), target
    )
