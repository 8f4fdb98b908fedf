"""A link-state database, whichever daemon it was read from, and the topology and graphs that it gives."""
