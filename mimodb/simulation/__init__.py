"""The Monte Carlo simulations of each kind of experiment. Each computes a block: a reproducible batch of samples."""
