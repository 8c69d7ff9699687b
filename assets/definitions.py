"""The Dagster definitions, which `workspace.yaml` and `dg` load."""

import dagster as dg

from assets.automation import monthly_schedule, raw_files_sensor, scenario_files_sensor
from assets.resources import Outputs, cache_io_manager, inputs_resource
from assets.scenarios import SCENARIO_ASSETS, market
from assets.settings import DEFAULT_SCENARIO, JOB, Deployment
from assets.studies import ensemble, sensitivity, sweep
from assets.tables import TABLE_ASSETS

_STUDY_OF_JOB = {"draw_ensemble": ensemble, "sweep_inputs": sweep, "rank_inputs": sensitivity}


def build_definitions(settings: Deployment) -> dg.Definitions:
    """Define the assets, jobs, schedule and sensors."""
    last_assets = {JOB: SCENARIO_ASSETS} | {job: [market, study] for job, study in _STUDY_OF_JOB.items()}
    jobs = [
        dg.define_asset_job(
            name,
            [*TABLE_ASSETS, *assets],
            description=f"From the raw files to one scenario's {assets[-1].key.path[-1]}.",
            tags={"dagster/partition": DEFAULT_SCENARIO},  # for a run launched without a partition
        )
        for name, assets in last_assets.items()
    ]
    return dg.Definitions(
        assets=[*TABLE_ASSETS, *SCENARIO_ASSETS, *_STUDY_OF_JOB.values()],
        jobs=jobs,
        schedules=[monthly_schedule(settings)],
        sensors=[raw_files_sensor(settings), scenario_files_sensor(settings)],
        resources={
            "inputs": inputs_resource(settings),
            "outputs": Outputs(out=str(settings.out)),
            "io_manager": cache_io_manager,
        },
        executor=dg.in_process_executor,  # a process for each asset would cost more than the asset
    )


@dg.definitions
def defs() -> dg.Definitions:
    """Define everything from the GASMARKET_* variables."""
    return build_definitions(Deployment.from_environment())
