"""Every table's schema, one module a stage. `pipeline.tables.registry` gathers them."""
