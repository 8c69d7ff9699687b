"""Moved."""

from pipeline.brazil.network import flows, quality

STAGES = (quality.STAGE, *flows.STAGES)  # TRANSITION: quality.STAGE and flows.STAGES
