"""The asset graph: raw files, data sets, stages, and each scenario's market, equilibrium and publication."""
