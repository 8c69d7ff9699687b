# Read by `dagster` and `dg` when they are run in this folder without DAGSTER_HOME.
telemetry:
  enabled: false
