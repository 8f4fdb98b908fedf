"""Following the kernel's routes, and keeping a backup of each that leads through a neighbour."""
