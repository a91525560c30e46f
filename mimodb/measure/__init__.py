"""Histograms of LLRs, and the information that they show."""
