"""Readers for the file formats in which users save data, and writers for output files and stored arrays."""
