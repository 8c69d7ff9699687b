"""The keys of market.toml."""

import math
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from pipeline.errors import InputError
from pipeline.io.dates import parse_period, possible_months
from pipeline.io.numbers import parse_number
from pipeline.io.settings import match_keys
from pipeline.market.calendar import ADJECTIVES, FREQUENCIES, MONTHS_PER_PERIOD, Calendar
from pipeline.names import normalize_name, suggest
from pipeline.schemas import currency

KEYS = ("start", "periods", "frequency", "weights", "shortage_usd_mmbtu", "synthetic", "description")


def read_settings(given: Mapping[str, Any], where: str) -> tuple[Calendar, dict[str, Any]]:
    """Return the calendar, and the other settings as arguments of Market."""
    settings = match_keys(given, (*KEYS, "discount_rate", *currency.SETTINGS), where)
    for key, example in (("start", '"2026-01"'), ("periods", "24")):
        if key not in settings:
            raise InputError(f"{where}: `{key}` is missing. Add a line such as {key} = {example}.")
    synthetic = settings.get("synthetic", False)
    if not isinstance(synthetic, bool):
        raise InputError(f"{where}: `synthetic` is {synthetic!r}. Write true or false.")
    shortage = settings.get("shortage_usd_mmbtu")
    return _calendar(settings, where), {
        "weights": _choice(settings, "weights", ("days", "equal"), where),
        "shortage_usd_mmbtu": None
        if shortage is None
        else _amount(shortage, f"{where}: `shortage_usd_mmbtu`"),
        "discount_rate": _discount_rate(settings.get("discount_rate", 0), where),
        "currency": _currency(settings, where),
        "synthetic": synthetic,
        "description": str(settings.get("description", "")),
    }


def _calendar(settings: Mapping[str, Any], where: str) -> Calendar:
    frequency = _choice(settings, "frequency", FREQUENCIES, where)
    unit = Calendar(date.min, 1, frequency).date_unit
    start = parse_period(settings["start"], f"{where}: `start`", frequency=unit)
    if frequency != "day" and start.day != 1:
        raise InputError(
            f"{where}: `start` is {start}, but the market is {ADJECTIVES[frequency]}. "
            f'Write the month as {possible_months(start)}, or set frequency = "day".'
        )
    periods = _amount(settings["periods"], f"{where}: `periods`")
    most = (date.max - start) // timedelta(
        days=1 if frequency == "day" else 31 * MONTHS_PER_PERIOD[frequency]
    )
    if periods % 1 or not 1 <= periods <= most:
        raise InputError(
            f"{where}: `periods` is {settings['periods']}. Give a whole number from 1 to the limit, {most:,}."
        )
    return Calendar(start, int(periods), frequency)


def _discount_rate(value: object, where: str) -> float:
    rate = _amount(value, f"{where}: `discount_rate`")
    if rate >= 1:
        raise InputError(f"{where}: `discount_rate` is {rate:g}. Give a yearly share below 1: 8% is 0.08.")
    return rate


def _currency(settings: Mapping[str, Any], where: str) -> currency.LocalCurrency:
    rate_key, tax_key = currency.SETTINGS
    given = {key: _amount(settings[key], f"{where}: `{key}`") for key in currency.SETTINGS if key in settings}
    if given.get(rate_key) == 0:
        raise InputError(f"{where}: `{rate_key}` is 0. Give the price of one US$, such as 5.2.")
    if given.get(tax_key, 0) >= 1:
        raise InputError(f"{where}: `{tax_key}` is {given[tax_key]:g}. Give a share below 1: 20% is 0.2.")
    return currency.LocalCurrency(**given)


def _choice(settings: Mapping[str, Any], key: str, choices: tuple[str, ...], where: str) -> str:
    value = str(settings.get(key, choices[0]))
    if normalize_name(value) not in choices:
        raise InputError(f"{where}: `{key}` is '{value}'. {suggest(value, choices)}")
    return normalize_name(value)


def _amount(value: object, where: str) -> float:
    number = parse_number(value, where) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float) or not 0 <= number < math.inf:
        raise InputError(f"{where} is {value!r}. Give a number, 0 or more.")
    return float(number)
