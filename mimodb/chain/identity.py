"""The hashes that identify what was simulated, and the references to files that are stored in the database.

A link, a curve (an experiment with a demodulator on a link) and a point (a curve at one SNR) each have a key. A
reference reads `kind:name@digest`, where the digest is a hash of the file's contents.
"""

import hashlib
import json
import re
from dataclasses import fields
from functools import cached_property
from typing import Any

_REFERENCE = re.compile(r"(?s)[a-z]+:.*@([0-9a-f]{16})")


def digest_of(text: str) -> str | None:
    """Return the digest in a reference to a stored file, such as `file:office.mat@3f9a0c1e5b7d2468`, or else None."""
    match = _REFERENCE.fullmatch(text)
    return match and match[1]


def short(reference: str) -> str:
    """Return a reference with only the first 6 of its digest's 16 digits. Other text is returned unchanged."""
    return reference[:-10] if digest_of(reference) else reference


class Identified:
    """A base class that gives a dataclass the same key in every database and every release."""

    def has_default(self, name: str) -> bool:
        """Return whether a field has its default value."""
        return bool(getattr(self, name) == self.__dataclass_fields__[name].default)  # type: ignore[attr-defined]

    @cached_property
    def key(self) -> str:
        """A hash of the fields. File names and fields at their defaults stay out, so a new field changes no key."""
        form = {}
        for field in fields(self):  # type: ignore[arg-type]
            value: Any = getattr(self, field.name)
            if not self.has_default(field.name):
                is_reference = field.name in ("modulation", "channel", "code")
                form[field.name] = getattr(value, "key", is_reference and digest_of(value)) or value
        return hashlib.sha256(json.dumps(form, sort_keys=True).encode()).hexdigest()[:32]
