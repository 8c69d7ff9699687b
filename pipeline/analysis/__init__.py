"""Questions asked of markets and results."""
