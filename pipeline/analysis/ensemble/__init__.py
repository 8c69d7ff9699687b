"""Ensembles: many seeded draws of one market, each solved and certified."""
