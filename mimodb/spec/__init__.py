"""What a result is of, and the records that pass between the layers."""
