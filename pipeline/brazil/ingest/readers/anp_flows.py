"""ANP's daily flows at transport points: a file a month, a row a shipper and variable, a column a day."""

import difflib
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, some
from pipeline.brazil.ingest.readers.anp_flow_days import day_columns
from pipeline.brazil.ingest.readers.anp_flow_months import combine
from pipeline.brazil.ingest.readers.anp_flow_points import POINT_HEADINGS, Point, group_rows, read_points
from pipeline.brazil.ingest.readers.anp_flow_volumes import Volumes, read_volumes
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError, listing
from pipeline.io.body import Distinct
from pipeline.io.cells import as_text, text_array
from pipeline.io.grid import header_key
from pipeline.io.header import Sheet
from pipeline.io.read import check_headings

_VARIABLE = "nome_variavel"
_SHIPPER = "nome_carregador_que_usa_a_instalacao_gasoduto"
_CONTRACT = "nome_contrato_instalacao_gasoduto"
_REALISED = re.compile(r"(volume_)?realizado\d?(_mil_m3)?")


def read(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read a row for each point and day, with the volumes of its shippers and contracts summed."""
    check_headings(sheet, [*POINT_HEADINGS, _VARIABLE, _SHIPPER, _CONTRACT], ())
    realised = _realised_rows(sheet, log)
    points, point_of_row = read_points(realised)
    days = day_columns(sheet, log)
    volumes = read_volumes(realised, list(days), log)
    shippers = _names(realised, _SHIPPER)
    contract_of_row, _ = group_rows(point_of_row, shippers.codes, _names(realised, _CONTRACT).codes)
    volumes.values[_repeated_rows(realised, contract_of_row, volumes.values, log)] = np.nan

    totals = _point_totals(sheet.label, points, point_of_row, volumes, log)
    largest = _largest_shippers(point_of_row, shippers.codes, volumes.values)
    point, day = np.nonzero(~np.isnan(totals))
    flows = totals[point, day]
    no_shipper = len(shippers.values)
    shipper = np.where(flows != 0, largest[point, day], no_shipper)

    labels = zip(Point._fields, zip(*points, strict=True), strict=True)
    columns = {name: text_array(list(texts), point) for name, texts in labels}
    columns["date"] = np.array(list(days.values()), dtype="datetime64[s]")[day]
    columns["flow_mcmd"] = flows / 1000
    columns["shipper"] = text_array([name or None for name in shippers.values] + [None], shipper)
    first_rows = realised.numbers[np.unique(point_of_row, return_index=True)[1]]
    return pd.DataFrame(columns, index=first_rows[point], copy=False)


def _names(sheet: Sheet, key: str) -> Distinct:
    """Return a column of names without their padding, coded in alphabetical order."""
    cells, codes = sheet.distinct(key)
    texts = [as_text(cell) for cell in cells]
    places = {text: place for place, text in enumerate(sorted(set(texts)))}
    return Distinct(list(places), np.array([places[text] for text in texts])[codes])


def _realised_rows(sheet: Sheet, log: Log) -> Sheet:
    """Return the rows of realised volume at a point, under any of that variable's names."""
    variables = _names(sheet, _VARIABLE)
    is_realised = np.array([bool(_REALISED.fullmatch(header_key(name))) for name in variables.values])
    is_odd = np.array([_resembles_realised(name) for name in variables.values]) & ~is_realised
    if is_odd.any():
        rows = np.flatnonzero(is_odd[variables.codes])
        lines = [f"row {sheet.numbers[row]}: '{variables.values[variables.codes[row]]}'" for row in rows]
        heading = f"{sheet.label}: misspelt, or in another unit. Did you mean 'Realizado (mil m³)'?"
        raise InputError(listing(heading, lines, most=10))

    names = _names(sheet, "nome_instalacao_gasoduto")
    codes = _names(sheet, "codigo_instalacao_gasoduto")
    place_of_row, first_rows = group_rows(names.codes, codes.codes)
    pairs = zip(names.codes[first_rows].tolist(), codes.codes[first_rows].tolist(), strict=True)
    places = np.array([f"{names.values[name]} {codes.values[code]}".strip() for name, code in pairs])
    # Rows about a whole pipeline name no point.
    keep = is_realised[variables.codes] & (places != "")[place_of_row]
    if not keep.any():
        raise InputError(
            f"{sheet.label}: no point has a row 'Volume Realizado'. If it is cut off, get it again."
        )
    is_metered = np.bincount(place_of_row[keep], minlength=len(places)) > 0
    if unmetered := sorted(filter(None, places[~is_metered])):
        log.warn(
            f"{sheet.label} gives no realised volume for {some(unmetered)}. It may be cut off.",
            effect=0.01,
            topic="points with no realised volume",
        )
    return sheet.where(keep)


@lru_cache(maxsize=256)
def _resembles_realised(variable: str) -> bool:
    return bool(difflib.get_close_matches("realizado", header_key(variable).split("_"), cutoff=0.8))


def _repeated_rows(sheet: Sheet, contract_of_row: np.ndarray, volumes: np.ndarray, log: Log) -> np.ndarray:
    """Mark each row that repeats another's point, shipper, contract and volumes.

    ANP listed Rio Largo under both its old and its new pipeline in May and June 2022.
    """
    same_contract = np.zeros(len(sheet), dtype=bool)
    same_volumes = np.zeros(len(sheet), dtype=bool)
    seen: dict[int, set[bytes]] = {}
    for row in np.flatnonzero(np.bincount(contract_of_row)[contract_of_row] > 1):
        earlier = seen.setdefault(contract_of_row[row], set())
        fingerprint = (volumes[row] + 0.0).tobytes()  # adding zero turns -0 into 0
        same_contract[row] = bool(earlier)
        same_volumes[row] = fingerprint in earlier
        earlier.add(fingerprint)
    outcomes = {
        "the same volumes, counted once": same_volumes,
        "other volumes, added up": same_contract & ~same_volumes,
    }
    for outcome, is_case in outcomes.items():
        rows = [row for row in np.flatnonzero(is_case) if np.nan_to_num(volumes[row]).any()]
        if rows:
            names = sheet.cells("nome_instalacao_gasoduto")
            found = some(f"row {sheet.numbers[row]} ({as_text(names[row])})" for row in rows)
            log.warn(
                f"{sheet.label}: a shipper's contract is listed twice with {outcome}: {found}.",
                effect=0.1 * np.nansum(np.abs(volumes[rows])) / np.nansum(np.abs(volumes)),
                topic="contracts listed twice",
            )
    return same_volumes


def _sum_rows(group_of_row: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of each group's rows, for groups numbered from 0."""
    order = np.argsort(group_of_row, kind="stable")
    starts = np.flatnonzero(np.diff(group_of_row[order], prepend=-1))
    return np.add.reduceat(values[order], starts, axis=0)


def _point_totals(
    label: str, points: list[Point], point_of_row: np.ndarray, volumes: Volumes, log: Log
) -> np.ndarray:
    """Return points by days. A day is NaN if every shipper's cell is blank, or any one's is unknown."""
    is_filled = ~np.isnan(volumes.values)
    totals = _sum_rows(point_of_row, np.where(is_filled, volumes.values, 0))
    unknown = _sum_rows(point_of_row, volumes.unknown) > 0
    blank = (_sum_rows(point_of_row, is_filled) == 0) & ~unknown
    if blank.any():
        names = some(points[place].point for place in np.flatnonzero(blank.any(axis=1)))
        log.warn(
            f"{label}: {blank.sum():,} point-days are blank for every shipper, so left out, at {names}.",
            effect=0.02 * blank.mean(),
            topic="blank flows",
        )
    return np.where(blank | unknown, np.nan, totals)


def _largest_shippers(
    point_of_row: np.ndarray, shipper_of_row: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Return points by days: the shipper with the largest volume, or of equal ones the first by name."""
    shipper_count = shipper_of_row.max() + 1
    accounts, account_of_row = np.unique(point_of_row * shipper_count + shipper_of_row, return_inverse=True)
    point, shipper = np.divmod(accounts, shipper_count)
    totals = _sum_rows(account_of_row, np.where(np.isnan(volumes), 0, volumes))
    starts = np.flatnonzero(np.diff(point, prepend=-1))
    is_largest = totals == np.maximum.reduceat(totals, starts, axis=0)[point]
    return np.minimum.reduceat(np.where(is_largest, shipper[:, None], shipper_count), starts, axis=0)


DATASETS = (
    Dataset(
        BY_NAME["pipeline_flows"],
        "ANP",
        "daily flows at transport points",
        (Layout((*POINT_HEADINGS, _VARIABLE), read),),
        required=True,
        typical={"flow_mcmd": 0.3},
        combine=combine,
        reporter="operator",
    ),
)
