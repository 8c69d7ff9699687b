"""What a deployment of the releases afc63c8 and 84a2778 refers to by name is still there."""

import dagster as dg
import pytest

from assets.definitions import build_definitions
from assets.settings import Deployment

TABLES_OF_AFC63C8 = """
    agent_flows available_production basin_prices energy_balance exchange_rates field_production
    gas_imports generating_units gross_production hub_balance ldc_curves ldc_demand ldc_history
    ldc_seasons municipalities national_balance network_lines network_links network_points pipeline_flows
    pipelines plant_positions point_classes price_indices processing_capacity reconciliation
    reference_prices refineries sale_prices state_points states supply_sources thermal_history
    thermal_plants world_prices
"""
TABLES_ADDED_BY_84A2778 = """
    calibration facility_service flow_quality hydrology inflows market_history network_fees network_zones
    point_flows stored_energy zone_flows zone_links
"""
TABLES = [*TABLES_OF_AFC63C8.split(), *TABLES_ADDED_BY_84A2778.split()]
SHARED_ASSETS = ["raw_files", "assumptions", *TABLES, "market"]

CHECKS = [
    *(f"{name}:matches_its_schema" for name in [*TABLES, "equilibrium"]),
    "ensemble:every_draw_is_certified",
    "equilibrium:all_demand_is_served",
    "equilibrium:the_certificate_holds",
    "flow_quality:no_month_is_set_aside",
    "hub_balance:entries_and_exits_balance",
    "ldc_curves:demand_falls_as_price_rises",
    "network_links:linked_hubs_meet_on_the_map",
    "network_points:points_lie_near_their_pipelines",
    "point_classes:no_point_is_new_or_doubtful",
    "reconciliation:market_agrees_with_national_totals",
    "sensitivity:every_case_is_certified",
    "sweep:every_case_is_certified",
]

# Each job's own assets, with every field of their run configuration.
WORKERS = {"workers": 2, "scheduler": "tcp://127.0.0.1:8786", "language": "pt"}
JOBS = {
    "solve_scenario": {
        "equilibrium": {"solver": "piqp", "window": 6, "step": 3, "price_ranges": True, "myopic": True},
        "publication": {"vintage": "first", "language": "pt"},
    },
    "draw_ensemble": {"ensemble": {"draws": 10, "seed": 1, **WORKERS}},
    "sweep_inputs": {"sweep": {"set": {"a": [1]}, "scale": {"b": [2]}, "shift": {"c": [3]}, **WORKERS}},
    "rank_inputs": {
        "sensitivity": {
            "hub": "A",
            "period": "2027",
            "change": 0.2,
            "inputs": ["a"],
            "estimation": True,
            **WORKERS,
        }
    },
}
RESOURCES = {
    "inputs": {
        "raw_dir": "raw",
        "cache_dir": "cache",
        "sources": "sources.toml",
        "scenario_files": ["a.toml"],
    },
    "outputs": {"out": "out"},
    "io_manager": {"base_dir": "storage"},  # afc63c8 had Dagster's own, and kept nothing in it
}


@pytest.fixture(scope="module")
def definitions():
    return build_definitions(Deployment())


def test_every_asset_and_check_exists(definitions):
    keys = {spec.key.to_user_string() for spec in definitions.resolve_all_asset_specs()}
    assert {*SHARED_ASSETS, *(name for assets in JOBS.values() for name in assets)} <= keys
    checks = {spec.key.to_user_string() for asset in definitions.assets for spec in asset.check_specs}
    assert set(CHECKS) <= checks


def test_the_schedule_and_the_sensors_exist(definitions):
    assert definitions.resolve_schedule_def("monthly").job_name == "solve_scenario"
    assert definitions.resolve_sensor_def("raw_files_changed").job_name == "solve_scenario"
    assert definitions.resolve_sensor_def("scenario_files")


@pytest.mark.parametrize("name", JOBS)
def test_a_job_holds_its_assets_and_takes_every_field(definitions, name):
    job = definitions.resolve_job_def(name)
    assert {node.name for node in job.nodes} >= {*SHARED_ASSETS, *JOBS[name]}
    assert job.partitions_def.name == "scenario"
    given = {"ops": {"raw_files": {"download": True}, **JOBS[name]}, "resources": RESOURCES}
    config = {part: {key: {"config": fields} for key, fields in given[part].items()} for part in given}
    dg.validate_run_config(job, config)
