"""Reading stored results: filtering, pooling seeds, and the SNR that a curve requires for a rate."""
