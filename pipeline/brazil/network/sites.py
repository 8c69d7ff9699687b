"""Moved."""

from pipeline.brazil.network import geography

STAGE = geography.STAGES[1]  # TRANSITION: geography.STAGES
