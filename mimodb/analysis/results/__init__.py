"""Read stored results: filter them, pool their seeds, and find the SNR that a curve requires for a rate."""
