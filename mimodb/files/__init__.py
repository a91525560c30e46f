"""Reading files as people save them, and the format of stored arrays."""
