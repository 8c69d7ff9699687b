"""Moved."""

from pipeline.brazil.network import geography

STAGE = geography.STAGES[2]  # TRANSITION: geography.STAGES
