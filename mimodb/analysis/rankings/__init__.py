"""Compare curves: rankings, recommendations, parameter sweeps and checks of the paper's claims."""
