"""A user's requests, and what is needed to turn them into work to queue: links, codes, SNR ranges and costs."""
