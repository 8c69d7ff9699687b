"""The gasmarket library."""
