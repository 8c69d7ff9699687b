"""The readers of the publishers' data sets: a raw layout in, a tidy table out."""
