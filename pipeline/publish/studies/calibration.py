"""A published calibration: the calibrated market, and how well it fits what was observed."""

from pathlib import Path

from pipeline.equilibrium.calibration.calibrate import Calibration
from pipeline.io.files import sha256
from pipeline.market.model import Market
from pipeline.publish.stored import MARKET
from pipeline.publish.study import READ_FROM, Publication, StudyKind, inputs_of, publish
from pipeline.schemas.tables.calibration import CALIBRATION as FIT

CALIBRATION = StudyKind("calibration", (FIT,))


def publish_calibration(
    calibration: Calibration, original: Market, observed: Path, fade: float | None, target: Path
) -> None:
    """Write a calibrated market and its fit, with the hashes of the original market and the observations."""
    inputs = {f"{MARKET}/{name}": digest for name, digest in original.inputs.items()}
    about = {
        "synthetic": original.synthetic,
        "settings": {"fade": fade},
        "inputs": inputs | {observed.name: sha256(observed)},
        READ_FROM: [*inputs_of(original), observed],
    }
    market = calibration.market
    publish(
        Publication(CALIBRATION, about, {FIT: calibration.fit}, market.notes, markets={MARKET: market}),
        target,
    )
