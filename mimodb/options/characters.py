"""Undoing the character substitutions that word processors and spreadsheets make."""

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True))
)


def plain(text: str) -> str:
    """Replace typographic minus signs, spaces and wide digits, and drop invisible marks."""
    return text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN)
