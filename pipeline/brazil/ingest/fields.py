"""Fields that several publishers share: plain columns, months, states, operators and plant codes."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import Log
from pipeline.errors import InputError, listing
from pipeline.io.dates import MONTHS
from pipeline.io.read import check_headings, typed
from pipeline.io.sheet import Sheet
from pipeline.messages import Message
from pipeline.names import counted, normalize_name, suggest
from pipeline.schemas.schema import Column, Kind


class State(NamedTuple):
    """IBGE's number for a state, and its name."""

    number: str
    name: str


_STATE_LIST = (
    "11 RO Rondônia|12 AC Acre|13 AM Amazonas|14 RR Roraima|15 PA Pará|16 AP Amapá|17 TO Tocantins|"
    "21 MA Maranhão|22 PI Piauí|23 CE Ceará|24 RN Rio Grande do Norte|25 PB Paraíba|26 PE Pernambuco|"
    "27 AL Alagoas|28 SE Sergipe|29 BA Bahia|31 MG Minas Gerais|32 ES Espírito Santo|33 RJ Rio de Janeiro|"
    "35 SP São Paulo|41 PR Paraná|42 SC Santa Catarina|43 RS Rio Grande do Sul|50 MS Mato Grosso do Sul|"
    "51 MT Mato Grosso|52 GO Goiás|53 DF Distrito Federal"
)
STATES = {code: State(number, name) for number, code, name in re.findall(r"(\d+) (\w+) ([^|]+)", _STATE_LIST)}
_STATE_BY_ALIAS = {normalize_name(alias): code for code, state in STATES.items() for alias in (code, *state)}
_OPERATOR_BY_CLUE = {
    "gasocidente": "GOM",
    "do sudeste": "NTS",
    "associada": "TAG",
    "bolivia": "TBG",
    "sulbras": "TSB",
}
_KINDS: dict[str, Kind] = {
    "": "text",
    "number": "number",
    "volume": "number",
    "year": "integer",
    "month": "date",
    "day": "date",
}


def columns(sheet: Sheet, wanted: Mapping[str, str], log: Log | None = None) -> pd.DataFrame:
    """Read columns by their headings. `wanted` gives each heading's `name:kind`, or only a name for text.

    The kinds are `number`, `year`, `day`, `month` (any day of it) and `volume`, which is a number in which a
    dash is zero. With a `log`, such dashes and any assumed order of day and month are noted.
    """
    check_headings(sheet, wanted, ())
    definitions = {}
    kinds = {}
    for key, description in wanted.items():
        name, _, kinds[key] = description.partition(":")
        definitions[key] = Column(name, _KINDS[kinds[key]], "")
    month_names = [definitions[key].name for key, kind in kinds.items() if kind == "month"]
    remarks: list[Message] = []
    frame = typed(
        sheet,
        definitions,
        frequency="month" if month_names else "day",
        dash_is_zero=[key for key, kind in kinds.items() if kind == "volume"],
        warnings=remarks,
    )
    if log:
        for remark in remarks:
            log.info(remark)
    for name in month_names:
        frame[name] = frame[name].to_numpy().astype("datetime64[M]").astype("datetime64[s]")
    return frame


def translate(
    sheet: Sheet, values: pd.Series, meaning: Callable[[str], Any], hint: Callable[[str], str]
) -> pd.Series:
    """Return the `meaning` of each text. Every text that has none is reported, with its row and a `hint`."""
    codes, texts = pd.factorize(values.fillna(""))
    meanings = pd.Series([meaning(text) if text else None for text in texts])
    unknown = np.flatnonzero(meanings.isna().to_numpy()[codes])
    if len(unknown):
        cells = [(values.index[place], texts[codes[place]]) for place in unknown[:200]]
        lines = [f"row {row}: '{text}' is not a known {values.name}. {hint(text)}" for row, text in cells]
        raise InputError(listing(f"{sheet.label}: {counted(len(unknown), 'cell')} cannot be read.", lines))
    return pd.Series(meanings.array.take(codes), values.index, name=values.name)


def label_key(label: str) -> str:
    """Return a label without case, accents or hyphens."""
    return normalize_name(label.replace("-", " "))


def choose(sheet: Sheet, values: pd.Series, meanings: Mapping[str, str]) -> pd.Series:
    """Return the meaning of each label, whatever its case, accents and hyphens."""
    by_key = {label_key(label): meaning for label, meaning in meanings.items()}
    found = translate(
        sheet, values, lambda text: by_key.get(label_key(text)), lambda text: str(suggest(text, meanings))
    )
    return found.astype("str")


def respell(values: pd.Series, usual: tuple[str, ...] = ()) -> pd.Series:
    """Give one spelling to labels that differ in case or accents: the usual one, or else the first."""
    by_name = {normalize_name(label): label for label in usual}
    spellings = {text: by_name.setdefault(normalize_name(text), text) for text in values.dropna().unique()}
    return values.map(spellings).astype("str")


def state_code(text: str) -> str | None:
    """Return the two-letter code for a code, a name or IBGE's number, with or without a footnote mark."""
    without_decimals = re.sub(r"[.,]0+$", "", normalize_name(text))
    return _STATE_BY_ALIAS.get(without_decimals) or _STATE_BY_ALIAS.get(normalize_name(unmarked(text)))


def states(sheet: Sheet, values: pd.Series) -> pd.Series:
    """Return each state's two-letter code."""
    names = [state.name for state in STATES.values()]
    return translate(sheet, values, state_code, lambda text: str(suggest(text, names))).astype("str")


def unmarked(label: str) -> str:
    """Return a label without its footnote mark: `Santiago` for `Santiago²` or `Santiago2`."""
    return re.sub(r"(?<=[^\W\d])(\s*[¹²³⁰⁴-⁹*,]+|\d(,\d)*|\s*\(\d\))$", "", label)


def months(sheet: Sheet, years: pd.Series, names: pd.Series) -> np.ndarray:
    """Return the first days of months, given a column of years and one of month names or numbers."""
    month = translate(sheet, names, _month_number, lambda _: "Write 1 to 12, or JAN to DEZ.")
    year = translate(sheet, years.astype("str"), _year_number, lambda _: "Write four digits.")
    since_1970 = (year.to_numpy(int) - 1970) * 12 + month.to_numpy(int) - 1
    return since_1970.astype("datetime64[M]").astype("datetime64[s]")


def _month_number(text: str) -> int | None:
    if number := re.fullmatch(r"0?([1-9]|1[0-2])([.,]0*)?", text):
        return int(number[1])
    return MONTHS.get(normalize_name(text).rstrip("."))


def _year_number(text: str) -> int | None:
    return int(text) if 1900 <= int(text) <= 2200 else None


def operator_code(name: str) -> str:
    """Return `NTS` for `Nova Transportadora do Sudeste S.A. - NTS`. An unknown name stays as it is."""
    if acronym := re.search(r"(?:^|\s[-–]\s*|\()(\w{2,5})\)?$", name):
        return acronym[1].upper()
    return next((code for clue, code in _OPERATOR_BY_CLUE.items() if clue in normalize_name(name)), name)


def ceg_core(codes: pd.Series) -> pd.Series:
    """Return `027053` for the plant code `UHE.PH.SE.027053-9.01`. Publishers differ in all the rest."""
    return codes.str.extract(r"(?<!\d)(\d{4,6})(?!\d)", expand=False).str.zfill(6)
