"""A scenario's `[network]`: a pandapower or SimBench grid, for the families on a feeder."""
