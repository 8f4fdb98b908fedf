"""The OSPF databases of BIRD 2 and 3, as topologies and as the link state of one router."""
