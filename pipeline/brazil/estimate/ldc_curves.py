"""Moved."""

from pipeline.brazil.estimate import distributors

STAGES = distributors.STAGES[1:]  # TRANSITION: distributors.STAGES
