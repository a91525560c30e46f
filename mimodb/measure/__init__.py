"""Histograms of LLRs, and the estimators of mutual information, outage and error rates, with their errors."""
