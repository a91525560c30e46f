"""The SNR that each modulation and coding scheme (MCS) of 5G NR requires, computed from stored results."""
