"""Computing in rounds until an answer is precise enough, as `compare` and `mcs` do."""
