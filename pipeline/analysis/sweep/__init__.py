"""Sweeps and sensitivities: one market solved again with some of its drivers changed.

`cases` changes them and solves. `sweep` tries every combination of some values. `sensitivity` moves the
drivers one at a time, and ranks them.
"""
