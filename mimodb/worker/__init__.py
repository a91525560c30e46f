"""The loop that takes work from the database's queue and stores its results, and the processes that compute them."""
