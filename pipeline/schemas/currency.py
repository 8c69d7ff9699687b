"""Prices in R$: the two settings of a market that convert them, and the result columns that they give."""

from dataclasses import dataclass

import numpy as np

from pipeline.schemas.schema import Column
from pipeline.schemas.units import M3_PER_MMBTU


def _column(name: str, description: str) -> Column:
    return Column(name, "number", f"{description} Null without an exchange rate.", nullable=True, minimum=0)


_PER_M3 = _column("price_brl_m3", "The price in R$, before taxes, for gas of 9,400 kcal/m³.")
_RATE = _column("brl_per_usd", "The exchange rate used, which is the same in every period.")
HUB_COLUMNS = (_column("price_brl_mmbtu", "The price in R$, before taxes."), _PER_M3, _RATE)
CONSUMER_COLUMNS = (
    _PER_M3,
    _column("taxed_price_brl_m3", "The same with sales taxes, where the market gives their share."),
    _RATE,
    _column("sales_tax_share", "The taxes' share of the taxed price, where the market gives it."),
)


@dataclass(frozen=True)
class LocalCurrency:
    """A market's exchange rate, and the share of a taxed price that is tax. Either may be unknown."""

    brl_per_usd: float | None = None
    sales_tax_share: float | None = None

    def hub_columns(self, price_usd_mmbtu: np.ndarray) -> dict[str, np.ndarray]:
        """Convert hub prices into the local columns of the `prices` table."""
        rate = np.full(np.shape(price_usd_mmbtu), self.brl_per_usd, dtype=float)
        per_mmbtu = price_usd_mmbtu * rate
        return {"price_brl_mmbtu": per_mmbtu, "price_brl_m3": per_mmbtu / M3_PER_MMBTU, "brl_per_usd": rate}

    def consumer_columns(self, price_usd_mmbtu: np.ndarray) -> dict[str, np.ndarray]:
        """Convert consumers' prices into the local columns of the `demand` table."""
        untaxed = self.hub_columns(price_usd_mmbtu)
        tax_share = np.full(np.shape(price_usd_mmbtu), self.sales_tax_share, dtype=float)
        return {
            "price_brl_m3": untaxed["price_brl_m3"],
            "taxed_price_brl_m3": untaxed["price_brl_m3"] / (1 - tax_share),
            "brl_per_usd": untaxed["brl_per_usd"],
            "sales_tax_share": tax_share,
        }
