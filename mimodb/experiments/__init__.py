"""The kinds of experiment, each of which is one class, and the planning that turns requests into work to queue."""
