"""`--xdp`: forwarding by the kernel's routes in bpf/local/forward.c, where that skips nothing."""
