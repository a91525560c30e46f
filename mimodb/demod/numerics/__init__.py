"""The numerical steps that several algorithms share."""
