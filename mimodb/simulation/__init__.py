"""The Monte Carlo simulations that compute one block of each kind of experiment."""
