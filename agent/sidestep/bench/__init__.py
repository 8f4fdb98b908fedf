"""The benchmarks that need no root and no kernel."""
