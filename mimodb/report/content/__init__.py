"""Charts and tables as plain data, and the helpers that build them."""
