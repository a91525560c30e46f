"""What can be asked for, and how one block of it is computed."""
