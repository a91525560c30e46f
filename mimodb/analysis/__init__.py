"""Analysis of stored results: required SNRs, rankings, recommendations and predictions for NR."""
