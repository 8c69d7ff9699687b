"""Ensembles: one market solved many times, with rainfall, world prices, outages and elasticities drawn.

`planning` decides what is uncertain in a market, `sampling` makes one draw, and `plan` solves it.
`checkpoint` keeps finished draws, `tables` turns them into Parquet, and `run` ties those together.
`result` is what a user gets.
"""
