"""Charts and tables as plain data, and what their builders share."""
