"""Lengths of time as people read them."""


def time_span(seconds: float) -> str:
    """Return a length of time with two significant digits, in a unit that suits it.

    >>> [time_span(seconds) for seconds in (0.123, 100, 5000, 4e6)]
    ['0.12 s', '100 s', '83 min', '46 days']
    """
    units = [("s", 1, 120), ("min", 60, 120), ("h", 3600, 100), ("days", 86_400, float("inf"))]
    name, size = next((name, size) for name, size, most in units if seconds < most * size)
    return f"{float(f'{seconds / size:.2g}'):,.10g} {name}"
