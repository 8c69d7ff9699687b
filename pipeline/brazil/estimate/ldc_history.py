"""Moved."""

from pipeline.brazil.estimate import distributors

STAGE = distributors.STAGES[0]  # TRANSITION: distributors.STAGES
