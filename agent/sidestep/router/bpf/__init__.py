"""BPF objects: compiling the program, filling its maps, and pinning and attaching it."""
