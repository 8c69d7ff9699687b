"""The reservoirs of the power system, whose level decides how much gas the power plants burn."""

from pipeline.schemas.schema import Column, Schema

_DATE = Column("date", "date", "The day.")
_SUBSYSTEM = Column("subsystem", "text", "ONS's subsystem.", choices=("N", "NE", "S", "SE"))

STORED_ENERGY = Schema(
    "stored_energy",
    "The energy that the water in each subsystem's reservoirs could generate (ONS's EAR).",
    (
        _DATE,
        _SUBSYSTEM,
        Column("stored_mw_months", "number", "Stored energy, in MW-months."),
        Column("capacity_mw_months", "number", "Stored energy when the reservoirs are full.", minimum=0),
    ),
    key=("date", "subsystem"),
)
INFLOWS = Schema(
    "inflows",
    "The power that the water reaching each subsystem's reservoirs could generate (ONS's gross ENA).",
    (_DATE, _SUBSYSTEM, Column("inflow_mw", "number", "The day's mean.")),
    key=("date", "subsystem"),
)
HYDROLOGY = Schema(
    "hydrology",
    "The national reservoirs by month, and the gas burnt for power. It is empty without ONS's files.",
    (
        Column("month", "date", "The month's first day."),
        Column("stored_share", "number", "Stored energy on the month's last day, over the capacity."),
        Column("capacity_mw_months", "number", "Stored energy when the reservoirs are full.", minimum=0),
        Column("inflow_mw", "number", "The month's mean inflow.", minimum=0),
        Column("national_thermal_mcmd", "number", "Gas burnt for power in all Brazil (MME).", nullable=True),
    ),
    key=("month",),
)

SCHEMAS = (STORED_ENERGY, INFLOWS, HYDROLOGY)
