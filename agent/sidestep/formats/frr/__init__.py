"""The link-state databases of FRR, as topologies."""
