"""Back ends. Each takes the compiled Program and returns a Solution."""
