"""The schemas of Brazil's own tables, one module for each step."""
