"""Computing a block of each kind of experiment, and the estimates from its tallies."""
