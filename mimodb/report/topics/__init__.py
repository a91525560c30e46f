"""The charts and tables of each topic of the report."""
