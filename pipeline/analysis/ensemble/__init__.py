"""Ensembles: one market solved many times, with rainfall, world prices, outages and elasticities drawn.

`planning` decides what is uncertain in a market, `sampling` makes one draw, and `plan` solves and keeps it.
`tables` turns the draws into Parquet, and `run` ties those together. `result` is what a user gets.
"""
