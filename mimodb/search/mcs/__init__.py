"""The search behind `mimodb mcs`, which predicts SNRs from capacities and checks or finds them by decoding."""
