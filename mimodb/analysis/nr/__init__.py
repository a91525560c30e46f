"""The SNR that each modulation and coding scheme of 5G NR requires, from stored results."""
