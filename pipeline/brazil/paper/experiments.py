"""Moved."""

from pipeline.brazil.paper_experiments import paper_market as paper_market  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
