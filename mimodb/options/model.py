"""The base class of everything that has validated options."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from mimodb.errors import MimodbError, unknown


class Options(BaseModel):
    """A frozen, validated set of settings whose mistakes read as sentences."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], what: str) -> Self:
        """Validate `values`; `what` says in an error what a key is, such as "study key"."""
        for key in values:
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                raise unknown(what, key, cls.model_fields)
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error")
            if isinstance(cause, MimodbError):
                raise cause from None
            key = str(first["loc"][0])
            if first["type"] == "missing":
                raise MimodbError(f"the {what} {key!r} is required") from None
            rule = first["msg"].removeprefix("Input ").removeprefix("Value error, ")
            raise MimodbError(f"the {what} {key!r} {rule}, got {first['input']!r}") from None
