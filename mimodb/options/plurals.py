"""Counts with their nouns, for titles and messages."""


def counted(count: object, noun: str) -> str:
    """Return a count, followed by a noun in the singular or in its regular plural.

    >>> counted(1, "PRB"), counted("1 or 2", "layer")
    ('1 PRB', '1 or 2 layers')
    """
    return f"{count} {noun}{'' if str(count) == '1' else 's'}"
