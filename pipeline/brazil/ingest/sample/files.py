"""The sample's files, each in its publisher's layout, with the same bytes every time."""

import codecs
import csv
import io
import json
import re
import tempfile
import zipfile
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import shapely

from pipeline.brazil.ingest.catalogue import SAMPLE_MARK
from pipeline.brazil.ingest.fields import STATES
from pipeline.brazil.ingest.readers.balances import LDCS
from pipeline.brazil.ingest.readers.ons import GAS_FUELS
from pipeline.brazil.ingest.sample.world import World, plant_output
from pipeline.io.dates import MONTH_NAMES
from pipeline.io.parquet import CRS
from pipeline.schemas.units import KCAL_PER_M3, M3_PER_MMBTU

Rows = Iterable[Sequence[Any]]
Files = Iterator[tuple[str, bytes]]


# Ways of writing a table


def delimited(rows: Rows, separator: str = ";", encoding: str = "utf-8-sig", digits: int = 3) -> bytes:
    """Write rows as delimited text. Semicolons go with a decimal comma."""

    def cell(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        text = f"{round(value, digits) + 0.0:.{digits}f}".rstrip("0").rstrip(".")
        return text.replace(".", ",") if separator == ";" else text

    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\r\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode(encoding)


def marked(header: str, rows: Rows) -> list[list[Any]]:
    """Return the table with an empty last column whose heading says that it is the sample's."""
    return [[*header.split(";"), SAMPLE_MARK], *([*row, ""] for row in rows)]


def archive(members: Mapping[str, bytes]) -> bytes:
    """Write a zip without dates or compression, both of which would vary."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file:
        for name, content in members.items():
            info = zipfile.ZipInfo(name)
            info.create_system = 0
            file.writestr(info, content)
    return data.getvalue()


def workbook(sheets: Mapping[str, Rows]) -> bytes:
    """Write an xlsx file with a fixed date of creation."""
    book = openpyxl.Workbook(write_only=True)
    data = io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([round(cell, 2) if isinstance(cell, float) else cell or None for cell in row])
    book.save(data)
    with zipfile.ZipFile(data) as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["docProps/core.xml"] = re.sub(
        rb"\d{4}-\d\d-\d\dT[\d:]+", b"2023-01-01T00:00:00", members["docProps/core.xml"]
    )
    return archive(members)


# ANP's flows, with the oddities that its own files have


_HEADER = (
    "Código da Instalação de Transporte;Nome da Instalação de Transporte;Nome da Instalação de Gasoduto;"
    "Código da Instalação de Gasoduto;Tipo da Instalação {of} Gasoduto;"
    "Nome do Município da Instalação de Gasoduto;"
    "Nome da UF da Instalação de Gasoduto;Nome do Operador da Instalação de Gasoduto;"
    "Código do Operador da Instalação de Gasoduto;Nome do Carregador que usa a Instalação de Gasoduto;"
    "Código do Carregador que usa a Instalação de Gasoduto;"
    "Nome do Contrato da Instalação {of} Gasoduto;Nome da {variable}"
)
_OPERATORS = {
    "NTS": "Nova Transportadora do Sudeste S.A. - NTS",
    "TAG": "Transportadora Associada de Gás S.A. - TAG",
    "TBG": "Transportadora Brasileira Gasoduto Bolívia-Brasil S.A. - TBG",
    "GOM": "Gasocidente do Mato Grosso Ltda - GOM",
}
_MAIN = ("Petróleo Brasileiro S.A. - PETROBRAS", "9000001")
_SECOND = ("Carregador Alfa", "1,50E+11")
SPIKE = ("Coari", "2021-07-14")  # a day published at ten times its flow


def flow_files(world: World) -> Files:
    """Yield a file for each month. Headings and variables change their spelling after the first year."""
    flows = world.flows[world.sizing["flows_start"] :] * 1000
    spike_point, spike_day = SPIKE
    flows.loc[spike_day, world.points["point"] == spike_point] *= 10
    for month, days in flows.groupby(flows.index.to_period("M")):
        first_year = month.year == flows.index[0].year
        if first_year:
            header = _HEADER.format(of="do", variable="variável")
            variable = "Volume {}"
        else:
            header = _HEADER.format(of="de", variable="Variável")
            variable = "{} (mil m³)" if month.month <= 5 else "Volume {} (mil m³)"
        headings = [*header.split(";"), *days.index.strftime("%d/%m/%Y")]
        rows = [headings, *_rows(world, days, variable, first_year)]
        yield _file_name(month, first_year), delimited(rows, encoding="latin-1", digits=2)


def _file_name(month: pd.Period, first_year: bool) -> str:
    """Name a file as ANP does, which includes one revision and one name without a year."""
    ending = f"-{month.year}"
    if first_year and month.month == 1:
        ending += "_rev1"
    elif first_year and month.month == 8:
        ending = ""
    return f"anp/movimentacao/{month.year}/gn-{MONTH_NAMES[month.month - 1]}{ending}.csv"


def _rows(world: World, days: pd.DataFrame, variable: str, first_year: bool) -> Iterator[list[Any]]:
    for number, (pipeline, points) in enumerate(world.points.groupby("pipeline", sort=False)):
        line = [990_001 + number, pipeline]
        operator = points["operator"].iloc[0]
        company = [_OPERATORS[operator], 8_000_001 + list(_OPERATORS).index(operator)]
        use = [f"- {flow / 500:.2f}".replace(".", ",") for flow in days[points.index].sum(axis=1)]
        yield [*line, *[""] * 5, *company, *_MAIN, SAMPLE_MARK, "Desequilíbrio Diário", *use]
        for at, point in points.iterrows():
            kind = "Ponto de Recebimento" if point["direction"] == "entry" else "Ponto de Entrega"
            place = [*line, point["point"], 900_001 + at, kind, point["town"], point["state"], *company]
            flow = days[at].to_numpy().round(2)
            yield [*place, *_MAIN, SAMPLE_MARK, variable.format("Programado"), *flow.round(-1)]
            shared = not first_year and point["role"] in ("domestic", "ldc") and operator == "TAG"
            for shipper, volumes in _shippers(flow, shared):
                yield [*place, *shipper, SAMPLE_MARK, variable.format("Realizado"), *volumes]


def _shippers(flow: np.ndarray, shared: bool) -> list[tuple[tuple[str, str], list[Any]]]:
    """Share a flow between shippers. The second's cells are padded, and blank when it moves nothing."""
    if not shared:
        return [(_MAIN, list(flow))]
    second = (flow // 4) * (np.arange(len(flow)) % 7 < 5)
    return [
        (_MAIN, list(flow - second)),
        (_SECOND, [f" {volume:.0f} " if volume else "" for volume in second]),
    ]


# Monthly and yearly tables


_POWER = ("thermal", "baseload")


def price_files(world: World) -> Files:
    """Yield ANP's prices of sales to consumers and between producers, in UTF-16 as ANP saves them."""
    local = world.series.mul(world.series["brl_per_usd"], axis=0)
    wellhead = local["brent"] * world.sizing["wellhead_share_of_brent"]
    sales = _sale_rows(world, local, wellhead)
    yield _price_file("distribuidoras-consumidores-livres", "TipoMercado;RegiãoAgregada", sales)
    yield _price_file("vendas-entre-produtores", "BaciaAgregada", _basin_rows(world, wellhead))


def _sale_rows(world: World, local: pd.DataFrame, wellhead: pd.Series) -> list[list[Any]]:
    role = world.points["role"]
    region = world.points["region"]
    rows = []
    for name in world.sizing["sale_share_of_brent"]:
        sold = world.monthly((role == "ldc") & (region == name))
        rows += _price_rows(["Não Térmico", name], local[name], sold)
    north = region == "Norte-Nordeste"
    for name, is_inside, price in (
        ("Norte-Nordeste", north, wellhead),
        ("Sudeste-Sul-Centro-Oeste", ~north, local["lng"]),
    ):
        sold = world.monthly(role.isin(_POWER) & is_inside)
        rows += _price_rows(["Térmico", name], price, sold, withheld=price.index[-2:])
    return rows


def _basin_rows(world: World, wellhead: pd.Series) -> list[list[Any]]:
    basin_of_plant = {
        plant: basin if basin in ("Campos", "Santos") else "Demais Bacias"
        for plant, (basin, *_) in world.sizing["fields"].items()
    }
    volumes = plant_output(world).T.groupby(basin_of_plant).sum()
    return [row for basin, volume in volumes.iterrows() for row in _price_rows([basin], wellhead, volume)]


def _price_rows(
    labels: list[str], prices: pd.Series, volumes: pd.Series, withheld: Container[pd.Timestamp] = ()
) -> list[list[Any]]:
    return [
        [month.year, month.month, *labels, "NA" if month in withheld else price, round(volumes[month] * 1000)]
        for month, price in prices.round(1).items()
    ]


def _price_file(name: str, labels: str, rows: list[list[Any]]) -> tuple[str, bytes]:
    header = f"Ano;Mês;{labels};Preço em Reais por MMBtu;Volume em mil metros cúbicos/dia"
    table = marked(header, sorted(rows, key=lambda row: row[:2]))
    return f"anp/comercializacao/{name}.csv", codecs.BOM_UTF16_LE + delimited(table, encoding="utf-16-le")


def world_files(world: World) -> Files:
    """Yield the Federal Reserve's exchange rates and the World Bank's Pink Sheet."""
    series = world.series
    rates = [(f"{month:%Y-%m-%d}", "Brazil", rate) for month, rate in series["brl_per_usd"].items()]
    rates += [(day, "Elsewhere", 1.5) for day, *_ in rates[:3]]
    yield (
        "fed/exchange-rates-monthly.csv",
        delimited(marked("Date;Country;Exchange rate", rates), ",", "ascii", 4),
    )
    prices = series[["brent", "henry_hub", "europe", "lng"]]
    rows = [["", "($/bbl)", *["($/mmbtu)"] * 3], ["", "CRUDE_BRENT", "NGAS_US", "NGAS_EUR", "NGAS_JP"]]
    rows += [[f"{month:%YM%m}", *values] for month, *values in prices.itertuples()]
    rows[2][-1] = "…"
    header = ";Crude oil, Brent;Natural gas, US;Natural gas, Europe;Liquefied natural gas, Japan"
    titles = [["Invented prices in the layout of the Pink Sheet"], [SAMPLE_MARK], []]
    yield (
        "worldbank/CMO-Historical-Data-Monthly.xlsx",
        workbook({"Monthly Prices": titles + marked(header, rows)}),
    )


def _national(world: World) -> pd.DataFrame:
    """Return national supply and demand by month, with the columns of MME's balance."""
    off_grid = world.sizing["off_grid_mcmd"]
    plants = plant_output(world).sum(axis=1)
    losses = plants * world.sizing["losses_share"]
    columns = {
        "oferta_nacional": plants + off_grid + losses,
        "oferta_boliviana": world.monthly(world.points["name"].isin(("Bolivia", "Cáceres"))),
        "gnl": world.role("lng"),
        "perdas_ajustes": losses,
        "demanda_nt": world.role("ldc", "refinery", "other"),
        "demanda_tacrescida": world.role(*_POWER) + off_grid,
    }
    return pd.DataFrame(columns)


def mme_files(world: World) -> Files:
    """Yield MME's demand of each distributor, and its national balance."""
    demand = pd.DataFrame({name: world.monthly(world.points["name"] == name) for name in LDCS}).round(3)
    tables = {
        "demanda_distribuidora_sem_termica": demand.assign(total=demand.sum(axis=1)),
        "balanco": _national(world),
    }
    for name, table in tables.items():
        rows = [[f"{month:%d/%m/%Y}", *values] for month, *values in table.itertuples()]
        rows[-1][0] = "04" + rows[-1][0][2:]  # a day that means nothing
        yield f"mme/{name}.csv", delimited(marked(";".join(["data", *table]), rows), encoding="ascii")


def energy_balance_files(world: World) -> Files:
    """Yield EPE's energy balance, a workbook with a sheet for each year."""
    flow = _national(world).assign(
        ldc=world.role("ldc"), refinery=world.role("refinery"), other=world.role("other")
    )
    yearly = (
        flow.mul(flow.index.days_in_month, axis=0).groupby(flow.index.year).sum()
        * world.sizing["toe_per_thousand_m3"]
    )
    sheets = {}
    for year, toe in yearly.iloc[::-1].iterrows():
        gross = toe["oferta_nacional"] * world.sizing["gross_over_available"]
        accounts = {
            "PRODUÇÃO": gross,
            "IMPORTAÇÃO": toe["oferta_boliviana"] + toe["gnl"],
            "REINJEÇÃO": toe["oferta_nacional"] - gross,
            "OFERTA INTERNA BRUTA": toe["oferta_nacional"] + toe["oferta_boliviana"] + toe["gnl"],
            "TOTAL TRANSFORMAÇÃO": -toe["demanda_tacrescida"],
            "CENTRAIS ELÉTRICAS DE SERVIÇO PÚBLICO": -toe["demanda_tacrescida"],
            **dict.fromkeys(("CENTRAIS ELÉTRICAS AUTOPRODUTORAS", "OUTRAS TRANSFORMAÇÕES"), 0.0),
            "PERDAS NA DISTRIBUIÇÃO E ARMAZENAGEM": -toe["perdas_ajustes"],
            "CONSUMO FINAL": toe["demanda_nt"],
            "CONSUMO FINAL NÃO-ENERGÉTICO": toe["other"],
            "CONSUMO FINAL ENERGÉTICO": toe["refinery"] + toe["ldc"],
            "SETOR ENERGÉTICO": toe["refinery"],
            **{sector: toe["ldc"] * share for sector, share in world.sizing["ldc_sectors"].items()},
        }
        table = marked(
            ";CONTA; PETRÓLEO ; GÁS NATURAL ", (["", f"    {a}  ", 0.0, gas] for a, gas in accounts.items())
        )
        sheets[str(year)] = [*[[]] * 9, ["", SAMPLE_MARK], ["", f"{year} - 10³ tep "], [], *table]
    yield "epe/BEN_matrizes_consolidadas.xlsx", workbook(sheets)


def _month_cells(month: pd.Timestamp) -> list[object]:
    return [month.year, MONTH_NAMES[month.month - 1][:3].upper()]


def _by_state(output: pd.DataFrame, where: dict[str, tuple[str, str]]) -> Rows:
    rows = [
        [*_month_cells(month), "", state.upper(), "GÁS NATURAL", location, flow * 1000 * month.days_in_month]
        for (state, location), flows in output.T.groupby(where).sum().iterrows()
        for month, flow in flows.items()
    ]
    return sorted(rows, key=lambda row: row[:2])  # by the month's name, which is no order


def upstream_files(world: World) -> Files:
    """Yield ANP's production by state and by well, its imports, and two tables of its yearbook."""
    sizing = world.sizing
    output = plant_output(world)
    state = world.points.drop_duplicates("name").set_index("name")["state"]
    where = {
        plant: (STATES[state[plant]].name, location) for plant, (_, location, _) in sizing["fields"].items()
    }
    where["Parnaíba"] = ("Maranhão", "TERRA")
    output["Parnaíba"] = float(sizing["off_grid_mcmd"])
    header = "ANO;MÊS;GRANDE REGIÃO;UNIDADE DA FEDERAÇÃO;PRODUTO;LOCALIZAÇÃO;"
    gross = _by_state(output * sizing["gross_over_available"], where)
    yield "anp/producao_estado/producao-gas-natural-1000m3.csv", delimited(marked(header + "PRODUÇÃO", gross))
    available = _by_state(output.assign(own_use=-0.01), where | {"own_use": ("Ceará", "TERRA")})
    yield "anp/producao_estado/gn-disponivel-1000m3.csv", delimited(marked(header + "DISPONÍVEL", available))
    yield "anp/importacao/importacao-gas-natural.csv", _imports(world)
    yield from _yearbook_files(world, output, sorted({name for name, _ in where.values()}))
    wells = _wells(world, output.loc[pd.Timestamp(sizing["wells_month"])], where)
    yield "anp/producao_poco/producao-por-poco.zip", wells


def _imports(world: World) -> bytes:
    series = world.series
    thousand_m3 = _national(world).mul(1000 * series.index.days_in_month, axis=0)
    piped = thousand_m3["oferta_boliviana"]
    shipped = thousand_m3["gnl"]
    cost = piped * series["brent"] * world.sizing["import_share_of_brent"] + shipped * series["lng"]
    imports = pd.DataFrame({"volume": piped + shipped, "usd": cost * 1000 / M3_PER_MMBTU})
    imports.loc[imports.index[-1] + pd.offsets.MonthBegin()] = 0.0  # not yet published
    rows = [
        [*_month_cells(month), "GÁS NATURAL", "IMPORTAÇÃO", volume, usd]
        for month, volume, usd in imports.round(1).itertuples()
    ]
    return delimited(marked("ANO;MÊS;PRODUTO;OPERAÇÃO COMERCIAL;IMPORTADO;DISPÊNDIO", rows))


def _yearbook_files(world: World, output: pd.DataFrame, states: list[str]) -> Files:
    sizing = world.sizing
    monthly_price = world.series["brent"] * sizing["wellhead_share_of_brent"]
    prices = monthly_price.groupby(monthly_price.index.year).mean().round(2)
    rows = [[state, year, price] for state in states for year, price in prices.items()]
    yield "anp/anuario/tabela2-27.csv", delimited(marked("UNIDADES DA FEDERAÇÃO;ANO;US$/MILHÕES BTU", rows))
    capacities = (output[list(sizing["fields"])].mean() * sizing["processing_margin"] * 1000).round(-2)
    capacities = capacities.rename({"Santiago": "Santiago²"})  # a footnote mark
    rows = [[plant, year, capacity] for plant, capacity in capacities.items() for year in prices.index]
    table = marked("POLOS PRODUTORES;ANO;CAPACIDADE DE PROCESSAMENTO", rows)
    yield "anp/anuario/tabela2-33.csv", delimited(table)


def _wells(world: World, output: pd.Series, where: dict[str, tuple[str, str]]) -> bytes:
    month = output.name
    files: dict[str, list] = {"Mar": [], "Presal": [], "Terra": []}
    for plant, (basin, location, shares) in world.sizing["fields"].items():
        for number, (operator, share) in enumerate(shares.items(), 1):
            field = f"{plant.upper()} FICTÍCIO {number}"
            flow = output[plant] * share * 1000 / 2  # of each of two wells
            gas = [flow * world.sizing["gross_over_available"], flow * month.days_in_month]
            wells = [
                [where[plant][0], basin, f"{field}-{n}", field, operator, f"{month:%Y/%m}", *gas]
                for n in "AB"
            ]
            files[location.title()] += wells
            files["Presal"] += wells if basin == "Santos" else []
    header = "Estado;Bacia;Nome Poço ANP;Campo;Operador;Período;"
    header += "Gás Natural (Mm³/dia) Total;Volume Gás Royalties (m³/mês)"
    return archive(
        {
            f"{month:%Y_%m}_producao_{name}.csv": delimited(marked(header, rows))
            for name, rows in files.items()
        }
    )


# Places, pipelines and power plants


def _shapefile(layer: gpd.GeoDataFrame, stem: str) -> Files:
    with tempfile.TemporaryDirectory() as folder:
        layer.assign(Fontes=SAMPLE_MARK).to_file(Path(folder, "layer.shp"), DBF_DATE_LAST_UPDATE="2023-01-01")
        yield from [(stem + file.suffix, file.read_bytes()) for file in sorted(Path(folder).iterdir())]


def place_files(world: World) -> Files:
    """Yield the lists of municipalities and states, and the states' outlines."""
    towns = [
        [9_000_001 + number, town, latitude, longitude, STATES[state].number]
        for number, (town, (state, longitude, latitude)) in enumerate(world.places["towns"].items())
    ]
    table = marked("codigo_ibge;nome;latitude;longitude;codigo_uf", towns)
    yield "ibge/municipios.csv", delimited(table, ",", "utf-8")
    states = [
        [STATES[state].number, state, STATES[state].name, latitude, longitude]
        for state, (longitude, latitude) in world.places["states"].items()
    ]
    yield "ibge/estados.csv", delimited(marked("codigo_uf;uf;nome;latitude;longitude", states), ",")
    yield from _shapefile(_state_outlines(world), "ibge/uf/uf")


def _state_outlines(world: World) -> gpd.GeoDataFrame:
    """Draw each state as the land nearer to one of its towns, or to its middle, than to any other's."""
    middles = [[state, *middle] for state, middle in world.places["states"].items()]
    seeds = [*world.places["towns"].values(), *middles]
    country = shapely.Polygon(world.places["outline"])
    positions = shapely.MultiPoint([position for _, *position in seeds])
    cells = shapely.voronoi_polygons(positions, extend_to=country, ordered=True)
    names = {"UF_05": [state for state, *_ in seeds]}
    layer = gpd.GeoDataFrame(names, geometry=list(cells.geoms), crs="EPSG:4618")
    layer = layer.dissolve("UF_05", as_index=False)
    return layer.set_geometry(layer.intersection(country).set_precision(0.01).normalize())


def pipeline_files(world: World) -> Files:
    """Yield EPE's layer of pipelines, as straight lines from town to town."""
    towns = world.places["towns"]
    routes = world.places["routes"]
    operator = world.points.groupby("pipeline")["operator"].first().replace("GOM", "GASOCIDENTE")
    lines = [shapely.LineString([(*towns[town][1:], 0) for town in route]) for route in routes.values()]
    columns = {"Nome_Dut_1": list(routes), "Transporta": list(operator[list(routes)])}
    yield from _shapefile(
        gpd.GeoDataFrame(columns, geometry=lines, crs=CRS), "epe/gasodutos/gasodutos_transporte"
    )


def _unit(state: str, plant: str, ceg: str, name: str, fuel: str, megawatts: float) -> list[object]:
    return [state, "Geradora Alfa", plant, ceg, name, fuel, "2005-01-01", "", megawatts]


def plant_files(world: World) -> Files:
    """Yield ONS's generating units, one of which is not gas-fired, and EPE's layer of plants."""
    plants = world.points[world.points["role"].isin(("thermal", "baseload"))]
    units = [_unit("BA", "RIO FICTÍCIO", "UHE.PH.BA.990000-0.01", "UG 1", "HIDRÁULICA", 500.0)]
    features = []
    for at, plant in plants.iterrows():
        ceg = f"UTE.GN.{plant['state']}.{990_001 + at}-0"
        maximum_burn = world.flows[at].max() if plant["role"] == "baseload" else plant["size"]
        megawatts = maximum_burn * 1e6 * KCAL_PER_M3 / world.sizing["kcal_per_kwh"] / 24 / 1000
        size = float(round(megawatts / len(GAS_FUELS)))
        for number, fuel in enumerate(GAS_FUELS, 1):
            units.append(
                _unit(plant["state"], plant["name"].upper(), f"{ceg}.01", f"UG {number}  ", fuel, size)
            )
        point = {"type": "Point", "coordinates": world.places["towns"][plant["town"]][1:]}
        about = {"nome": plant["name"], "ceg": ceg, "fonte": SAMPLE_MARK}
        features.append({"type": "Feature", "geometry": point, "properties": about})
    header = (
        "id_estado;nom_agenteproprietario;nom_usina;ceg;nom_unidadegeradora;nom_combustivel;"
        "dat_entradaoperacao;dat_desativacao;val_potenciaefetiva"
    )
    yield "ons/CAPACIDADE_GERACAO.csv", delimited(marked(header, units), encoding="utf-8")
    collection = {"type": "FeatureCollection", "features": features}
    yield "epe/ute_fossil.geojson", json.dumps(collection, ensure_ascii=False).encode()


# ONS's stored energy and inflow. The reservoirs are low when dispatch is high.


# Each subsystem's name, and its invented share of the national capacity and inflow.
_SUBSYSTEMS = {"N": ("NORTE", 0.05), "NE": ("NORDESTE", 0.18), "S": ("SUL", 0.07), "SE": ("SUDESTE", 0.70)}
_CAPACITY_MW_MONTHS = 290_000
_RELEASE_MW = 58_000
_FULLEST, _EMPTIEST = 0.7, 0.3  # the level at the lowest and at the highest dispatch, before the season
_SEASONAL_SWING, _FULLEST_MONTH = 0.12, 4
_EARLIER_YEARS = 2  # the hydrology starts before the other series, as the real one does
_INFLOW_NOISE = 0.08


def _stored_share(world: World) -> pd.Series:
    """Invent the level at the end of each month, from the dispatch of the month after."""
    dispatch = world.series["dispatch"]
    first = dispatch.index[0] - pd.DateOffset(years=_EARLIER_YEARS, months=1)
    months = pd.date_range(first, dispatch.index[-1], freq="MS")
    coming = dispatch.shift(-1).reindex(months).rolling(3, center=True, min_periods=1).mean().bfill()
    level = np.interp(coming, [coming.min(), coming.max()], [_FULLEST, _EMPTIEST])
    season = _SEASONAL_SWING * np.cos(2 * np.pi * (months.month - _FULLEST_MONTH) / 12)
    return pd.Series(level + season, months)


def hydrology_files(world: World) -> Files:
    """Write one file of stored energy and one of inflow for each year."""
    stored = _stored_share(world) * _CAPACITY_MW_MONTHS
    noise = np.random.RandomState(world.sizing["seed"]).lognormal(0, _INFLOW_NOISE, len(stored))
    inflow = (_RELEASE_MW + stored.diff()) * noise
    days = pd.date_range(stored.index[1], stored.index[-1] + pd.offsets.MonthEnd())
    at_month_ends = stored.set_axis(stored.index + pd.offsets.MonthEnd())
    daily_stored = at_month_ends.resample("D").interpolate()
    daily_inflow = inflow.reindex(days, method="ffill")

    for year in days.year.unique():
        stored_rows = []
        inflow_rows = []
        for day in days[days.year == year]:
            for code, (name, share) in _SUBSYSTEMS.items():
                labels = [code, name, f"{day:%Y-%m-%d}"]
                capacity = round(share * _CAPACITY_MW_MONTHS)
                stored_rows.append([*labels, capacity, round(share * daily_stored[day])])
                inflow_rows.append([*labels, round(share * daily_inflow[day])])
        header = "id_subsistema;nom_subsistema;ear_data;ear_max_subsistema;ear_verif_subsistema_mwmes"
        yield f"ons/hydrology/EAR_DIARIO_SUBSISTEMA_{year}.csv", delimited(marked(header, stored_rows))
        header = "id_subsistema;nom_subsistema;ena_data;ena_bruta_regiao_mwmed"
        yield f"ons/hydrology/ENA_DIARIO_SUBSISTEMA_{year}.csv", delimited(marked(header, inflow_rows))


WRITERS = (
    flow_files,
    price_files,
    world_files,
    mme_files,
    energy_balance_files,
    upstream_files,
    place_files,
    pipeline_files,
    plant_files,
    hydrology_files,
)
