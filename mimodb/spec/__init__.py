"""The curves and points that identify results, and the records that pass between the layers."""
