"""The Market type: read, write, validate, assemble, and apply a scenario."""
