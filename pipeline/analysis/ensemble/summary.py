"""Moved."""

SLAB_FIGURES = 0  # TRANSITION: it is in pipeline.analysis.ensemble.tables
