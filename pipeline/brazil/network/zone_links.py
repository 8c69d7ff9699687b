"""Moved."""

from pipeline.brazil.network import zones

STAGES = zones.STAGES[1:]  # TRANSITION: zones.STAGES
