"""What Sidestep's commands share, those of the lab and the benchmarks too."""
