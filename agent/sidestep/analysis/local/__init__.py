"""A model of local repair: what `sidestep run --follow` does with a packet, until the daemons converge."""
