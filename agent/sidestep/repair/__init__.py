"""The graph algorithms of local repair, as a router beside a routing daemon runs them. No I/O."""
