"""The claim, compute, commit loop, and the processes that compute for it."""
