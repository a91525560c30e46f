"""The base class of everything that has validated options."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from mimodb.errors import MimodbError, unknown


class Options(BaseModel):
    """A frozen set of validated settings, whose validation errors are reported as plain sentences."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], what: str) -> Self:
        """Return the options with these `values`, or raise a MimodbError that describes the first invalid one.

        `what` is the term for a key in that error, such as "study key".
        """
        for key in values:
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                raise unknown(what, key, cls.model_fields)
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            first_error = error.errors()[0]
            cause = first_error.get("ctx", {}).get("error")
            if isinstance(cause, MimodbError):
                raise cause from None
            key = str(first_error["loc"][0])
            if first_error["type"] == "missing":
                raise MimodbError(f"the {what} {key!r} is required") from None
            rule = first_error["msg"].removeprefix("Input ").removeprefix("Value error, ")
            raise MimodbError(f"the {what} {key!r} {rule}, got {first_error['input']!r}") from None
