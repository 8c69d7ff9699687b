"""The keys of market.toml."""

from datetime import date, timedelta
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from pipeline.errors import InputError
from pipeline.io.dates import parse_period, possible_months
from pipeline.io.settings import Amount, AnyText, Choice, Flag, Settings, Share, at_least, place
from pipeline.market.calendar import ADJECTIVES, MONTHS_PER_PERIOD, Calendar
from pipeline.schemas.currency import LocalCurrency


class MarketSettings(Settings):
    """What a market's tables leave unsaid: its calendar, its money, and what it is."""

    frequency: Choice[Literal["month", "day", "season", "year"]] = Field(
        "month", description="The length of a period. A season is three months."
    )
    start: date = Field(
        description="The first period: `2026-01`, or `2026-01-01` for days.", examples=["2026-01"]
    )
    periods: Annotated[int, at_least(1)] = Field(description="How many periods there are.", examples=[24])
    weights: Choice[Literal["days", "equal"]] = Field(
        "days", description="`days`: a period counts by its length. `equal`: all count the same."
    )
    shortage_usd_mmbtu: Amount | None = Field(
        None, description="The price at which demand goes unserved. Without it, unmet demand is an error."
    )
    discount_rate: Share = Field(0.0, description="Yearly, as a share. Published prices are not discounted.")
    brl_per_usd: Amount | None = Field(
        None, description="The exchange rate that gives results their prices in R$."
    )
    sales_tax_share: Share | None = Field(
        None, description="The taxes' share of a taxed price. It gives consumers' prices in R$ with taxes."
    )
    synthetic: Flag = Field(False, description="Marks every output as resting on made-up data.")
    description: AnyText = Field("", description="Free text.")

    @field_validator("start", mode="plain")
    @classmethod
    def _read_start(cls, value: Any, info: ValidationInfo) -> date:
        frequency = info.data["frequency"]
        start = parse_period(value, place(info), frequency=Calendar(date.min, 1, frequency).date_unit)
        if frequency != "day" and start.day != 1:
            raise InputError(
                f"{place(info)} is {start}, but the market is {ADJECTIVES[frequency]}. "
                f'Write the month as {possible_months(start)}, or set frequency = "day".'
            )
        return start

    @field_validator("periods")
    @classmethod
    def _end_within_the_calendar(cls, periods: int, info: ValidationInfo) -> int:
        frequency = info.data["frequency"]
        longest = timedelta(days=1 if frequency == "day" else 31 * MONTHS_PER_PERIOD[frequency])
        most = (date.max - info.data["start"]) // longest
        if periods > most:
            raise InputError(
                f"{place(info)} is {periods}. Give a whole number from 1 to the limit, {most:,}."
            )
        return periods

    @field_validator("brl_per_usd")
    @classmethod
    def _refuse_a_free_dollar(cls, rate: float | None, info: ValidationInfo) -> float | None:
        if rate == 0:
            raise InputError(f"{place(info)} is 0. Give the price of one US$, such as 5.2.")
        return rate

    @property
    def calendar(self) -> Calendar:
        """The market's periods."""
        return Calendar(self.start, self.periods, self.frequency)

    @property
    def currency(self) -> LocalCurrency:
        """What converts the market's prices into local money."""
        return LocalCurrency(self.brl_per_usd, self.sales_tax_share)
