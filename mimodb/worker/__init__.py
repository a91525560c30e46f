"""The loop that claims tasks and commits their results, and the processes that compute them."""
