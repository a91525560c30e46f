"""Simulating in rounds until an answer is precise enough, as the commands `compare`, `mcs` and `losses` do."""
