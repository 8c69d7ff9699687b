"""Parquet, the data package, figures and the report."""
