"""Answers from stored results."""
