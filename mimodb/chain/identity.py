"""The keys of links, curves and points, and references to stored files."""

import hashlib
import json
import re
from dataclasses import MISSING, fields
from functools import cached_property
from typing import Any

_REFERENCE = re.compile(r"(?s)[a-z]+:.*@([0-9a-f]{16})")


def digest_of(text: str) -> str | None:
    """Return the digest in a reference to a stored file, such as `file:office.mat@3f9a0c1e5b7d2468`, or else None."""
    match = _REFERENCE.fullmatch(text)
    return match and match[1]


def short(reference: str) -> str:
    """Return a stored file's name with just enough of its digest to tell it from others of that name."""
    return reference[:-10] if digest_of(reference) else reference


class Identified:
    """A base class that gives a dataclass the same key in every database and every release."""

    @cached_property
    def key(self) -> str:
        """A hash of the fields. File names and fields at their defaults stay out, so a new field changes no key."""
        form = {}
        for field in fields(self):  # type: ignore[arg-type]
            value: Any = getattr(self, field.name)
            if field.default is MISSING or value != field.default:
                is_reference = field.name in ("modulation", "channel", "code")
                form[field.name] = getattr(value, "key", is_reference and digest_of(value)) or value
        return hashlib.sha256(json.dumps(form, sort_keys=True).encode()).hexdigest()[:32]
