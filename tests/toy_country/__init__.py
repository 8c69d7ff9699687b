"""Norland, a made-up country with two hubs. It shows all that a country's package needs.

`factory` is required. `settings`, `assumptions`, `schemas/` and `locales/` are optional.
"""
