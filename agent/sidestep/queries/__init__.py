"""Questions to a finished plan."""
