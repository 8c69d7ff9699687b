"""Moved."""

from pipeline.brazil.network import geography

STAGE = geography.STAGES[0]  # TRANSITION: geography.STAGES
