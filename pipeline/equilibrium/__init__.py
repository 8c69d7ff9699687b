"""From a Market to a certified Result."""
