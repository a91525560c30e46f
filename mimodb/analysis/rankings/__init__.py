"""Compare curves: rankings, recommendations, parameter sweeps and checks of published numbers."""
