"""Lifting the files of earlier releases to today's form, so that nothing else knows of them."""
