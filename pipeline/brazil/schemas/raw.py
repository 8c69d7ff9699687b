"""The tidy tables that ingest makes of the publishers' files."""

from pipeline.schemas.schema import Column, Schema, amount


def _text(name: str, description: str, *, nullable: bool = False) -> Column:
    return Column(name, "text", description, nullable)


_MONTH = Column("month", "date", "The month's first day.")
_YEAR = Column("year", "integer", "Calendar year.", minimum=1900, maximum=2200)
_STATE = _text("state", "The state's two-letter code.")
_LOCATION = Column("location", "text", "Where the wells are.", choices=("onshore", "offshore"))
_POSITION = (
    Column("latitude", "number", "Degrees north.", minimum=-90, maximum=90),
    Column("longitude", "number", "Degrees east.", minimum=-180, maximum=180),
)
_PRICE = amount("price_brl_mmbtu", "Mean price with taxes. Blank where ANP withholds it.", nullable=True)
_SOLD = amount("volume_mcmd", "Volume sold.", nullable=True)
_CEG = "The six-digit core of the plant's CEG code."
_DATE = Column("date", "date", "The day.")
_SUBSYSTEM = Column("subsystem", "text", "ONS's subsystem.", choices=("N", "NE", "S", "SE"))

SCHEMAS = (
    Schema(
        "pipeline_flows",
        "Gas metered at each transport point each day, summed over shippers and contracts.",
        (
            Column("date", "date", "The gas day."),
            _text("operator", "The transport company's acronym: NTS, TAG, TBG and others."),
            _text("point_code", "ANP's code, the point's stable key."),
            _text("point", "The point's latest name."),
            Column("direction", "text", "Into or out of the pipeline.", choices=("entry", "exit")),
            Column("flow_mcmd", "number", "Realised volume, as published."),
            Column("suspect", "boolean", "Negative, or far above the point's other days. Kept as published."),
            _text("pipeline", "The pipeline that the point is on.", nullable=True),
            _text("municipality", "As ANP spells it.", nullable=True),
            _text("state", "The state's two-letter code.", nullable=True),
            _text("shipper", "The shipper with the largest volume that day.", nullable=True),
        ),
        key=("date", "point_code", "direction"),
    ),
    Schema(
        "sale_prices",
        "Sales to distributors and free consumers.",
        (
            _MONTH,
            Column("segment", "text", "What the gas is for.", choices=("thermal", "non_thermal")),
            _text("region", "ANP's group of regions."),
            _PRICE,
            _SOLD,
        ),
        key=("month", "segment", "region"),
    ),
    Schema(
        "exchange_rates",
        "The monthly mean exchange rate.",
        (_MONTH, amount("brl_per_usd", "R$ for one US$.")),
        key=("month",),
    ),
    Schema(
        "world_prices",
        "Monthly oil and gas benchmarks, in nominal US$.",
        (
            _MONTH,
            amount("brent_usd_bbl", "Brent crude oil.", nullable=True),
            amount("henry_hub_usd_mmbtu", "Gas at Henry Hub.", nullable=True),
            amount("europe_usd_mmbtu", "Gas in Europe (TTF).", nullable=True),
            amount("lng_usd_mmbtu", "LNG landed in Japan.", nullable=True),
        ),
        key=("month",),
    ),
    Schema(
        "basin_prices",
        "Sales between producers.",
        (_MONTH, _text("basin", "ANP's group of basins."), _PRICE, _SOLD),
        key=("month", "basin"),
    ),
    Schema(
        "pipelines",
        "Routes of the transport pipelines.",
        (
            _text("pipeline", "EPE's name for it."),
            _text("operator", "The transport company's acronym.", nullable=True),
            Column("geometry", "geometry", "Lines in two dimensions, EPSG:4674."),
        ),
    ),
    Schema(
        "municipalities",
        "The seat of each municipality.",
        (_text("municipality", "IBGE's name for it."), _STATE, *_POSITION),
        key=("municipality", "state"),
    ),
    Schema(
        "state_points",
        "A point within each state.",
        (_STATE, _text("name", "The state's name."), *_POSITION),
        key=("state",),
    ),
    Schema(
        "states",
        "State outlines.",
        (_STATE, Column("geometry", "geometry", "Polygons, EPSG:4674.")),
        key=("state",),
    ),
    Schema(
        "ldc_demand",
        "Each local distribution company's demand, without thermal plants.",
        (_MONTH, _text("ldc", "MME's column name, such as `comgas`."), amount("demand_mcmd", "Demand.")),
        key=("month", "ldc"),
    ),
    Schema(
        "national_balance",
        "National supply and demand, including gas that never meets the grid.",
        (
            _MONTH,
            amount("domestic_mcmd", "Domestic supply."),
            amount("bolivia_mcmd", "Imports from Bolivia."),
            amount("lng_mcmd", "Regasified LNG."),
            Column("losses_mcmd", "number", "Pipeline use, losses and adjustments."),
            amount("non_thermal_mcmd", "Demand other than for power."),
            amount("thermal_mcmd", "Demand for power."),
        ),
        key=("month",),
    ),
    Schema(
        "energy_balance",
        "The natural gas column of the national energy balance.",
        (
            _YEAR,
            _text("account", "The row's label, in lower case and without accents."),
            Column("gas_ktoe", "number", "Thousand toe a year. Losses and transformation are negative."),
        ),
        key=("year", "account"),
    ),
    Schema(
        "gross_production",
        "Gas produced, before reinjection, flaring and own use.",
        (_MONTH, _STATE, _LOCATION, amount("volume_mcmd", "The month's mean.")),
        key=("month", "state", "location"),
    ),
    Schema(
        "available_production",
        "Gas left after reinjection, flaring and own use.",
        (_MONTH, _STATE, _LOCATION, Column("volume_mcmd", "number", "The month's mean; can be negative.")),
        key=("month", "state", "location"),
    ),
    Schema(
        "gas_imports",
        "Imports by pipeline and as LNG, together.",
        (
            _MONTH,
            amount("volume_mcmd", "The month's mean."),
            amount("cost_usd_mmbtu", "Spending over volume.", nullable=True),
        ),
        key=("month",),
    ),
    Schema(
        "field_production",
        "Gas produced by each field, summed over its wells.",
        (
            _MONTH,
            _STATE,
            _text("basin", "The sedimentary basin."),
            _text("field", "The field."),
            _text("operator", "The company that runs the field."),
            amount("gross_mcmd", "All gas produced."),
            Column("royalty_mcmd", "number", "Gas on which royalties are due, which leaves out reinjection."),
        ),
        key=("month", "state", "basin", "field", "operator"),
    ),
    Schema(
        "processing_capacity",
        "Capacity of the gas processing plants.",
        (_YEAR, _text("plant", "The plant, without footnote marks."), amount("capacity_mcmd", "Nominal.")),
        key=("year", "plant"),
    ),
    Schema(
        "reference_prices",
        "The wellhead prices on which royalties are paid.",
        (_YEAR, _STATE, amount("price_usd_mmbtu", "The year's mean.")),
        key=("year", "state"),
    ),
    Schema(
        "generating_units",
        "Generating units of gas-fired plants, with the steam units of combined cycles.",
        (
            _text("plant", "ONS's name for the plant."),
            _text("ceg", _CEG, nullable=True),
            _STATE,
            _text("owner", "The plant's owner.", nullable=True),
            _text("unit", "The unit's name."),
            _text("fuel", "ONS's fuel label."),
            amount("capacity_mw", "Effective power."),
            Column("start", "date", "When it entered operation.", nullable=True),
            Column("end", "date", "When it was retired.", nullable=True),
        ),
    ),
    Schema(
        "plant_positions",
        "Where fossil-fuelled plants stand.",
        (_text("ceg", _CEG), _text("plant", "EPE's name for the plant."), *_POSITION),
        key=("ceg",),
    ),
    Schema(
        "stored_energy",
        "The energy that the water in each subsystem's reservoirs could generate (ONS's EAR).",
        (
            _DATE,
            _SUBSYSTEM,
            Column("stored_mw_months", "number", "Stored energy, in MW-months."),
            Column("capacity_mw_months", "number", "Stored energy when the reservoirs are full.", minimum=0),
        ),
        key=("date", "subsystem"),
    ),
    Schema(
        "inflows",
        "The power that the water reaching each subsystem's reservoirs could generate (ONS's gross ENA).",
        (_DATE, _SUBSYSTEM, Column("inflow_mw", "number", "The day's mean.")),
        key=("date", "subsystem"),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
