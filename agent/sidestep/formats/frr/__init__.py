"""The link-state databases of FRR, as topologies and as the link state of one router."""
