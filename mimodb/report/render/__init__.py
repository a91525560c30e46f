"""Turning charts and tables into a web page, Matplotlib figures and LaTeX."""
