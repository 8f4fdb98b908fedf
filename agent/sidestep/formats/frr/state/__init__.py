"""What a router needs of its own FRR to repair its links: every area's graph, and its adjacencies."""
