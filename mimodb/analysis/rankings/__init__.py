"""Comparing curves: rankings, recommendations, sweeps and the paper's claims."""
