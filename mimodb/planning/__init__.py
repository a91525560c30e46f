"""A user's requests, and what is needed to turn them into orders: links, codes, SNR ranges and costs."""
