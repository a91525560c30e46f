"""The kinds of experiment, each of which is one class, and the planning of requests across them."""
