"""From problem to result: one run, batches, sweeps and comparisons."""
