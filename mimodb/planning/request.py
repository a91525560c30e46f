"""Requests, which hold the checked settings that a user gives as flags, as keyword arguments or in a study file.

A link is everything between the code bits and the demodulator, as a chain of stages with options. A setting with
several values is swept: every combination is simulated, and gives a point at each SNR. `planning/settings.py` says what
each setting means.
"""

import re
from collections.abc import Callable, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, create_model

from mimodb.chain.link import OPTIONS
from mimodb.chain.stage import Stored
from mimodb.coding.nr.mcs import Mcs
from mimodb.errors import MimodbError, unknown
from mimodb.options.arguments import native, several
from mimodb.options.limits import (
    MAX_CHANNELS,
    MAX_ERRORS,
    MAX_FRAMES,
    MAX_ITERATIONS,
    MAX_OUTER_ITERATIONS,
    MAX_PRBS,
    MAX_PRIORITY,
    MAX_SAMPLES,
    MAX_TRANSMISSIONS,
)
from mimodb.options.model import Options
from mimodb.options.names import KINDS, SUM_PRODUCT
from mimodb.options.notation import tidy
from mimodb.options.sweeps import columns_in, descriptions_in, numbers_in, parse_snrs
from mimodb.planning.given_arrays import ARRAY_KEYS, with_placeholders

MAX_POINTS = 200_000
_Item = TypeVar("_Item")

_ALIASES = {"demodulator": "demod", "snr_db": "snr", "labelling": "labeling", "no_normalize": "no_normalise"}


def _as_list(value: object) -> list[object]:
    items = several(lambda _, item: native(item), "", value)
    if not items:
        raise ValueError("should not be empty")
    return items


def _swept(expand: Callable[[str], list[str]]) -> BeforeValidator:
    """Return a validator that makes a list of a value, and expands every string in it with `expand`."""

    def validate(value: object) -> list[object]:
        return [entry for item in _as_list(value) for entry in (expand(item) if isinstance(item, str) else [item])]

    return BeforeValidator(validate)


def _counts_in(text: str) -> list[str]:
    """Expand a list or range of counts. Text such as "100,000" is ambiguous, and is refused."""
    if re.fullmatch(r"\s*\d{1,3}(,\d{3})+\s*", text):
        raise MimodbError(
            f"{text!r} could be one number or several; write one number without commas, or a list with a space "
            "after each comma"
        )
    return numbers_in(text)


def _number(value: object) -> object:
    """Convert text such as "1e5" to a number, and refuse booleans. Other values are left for pydantic to check."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    try:
        return (int if tidy(value).isdigit() else float)(tidy(value)) if isinstance(value, str) else value
    except ValueError:
        return value


Sweep = Annotated[list[_Item], BeforeValidator(_as_list)]
Numbers = Annotated[list[_Item], _swept(numbers_in)]
Budgets = Annotated[list[_Item], _swept(_counts_in)]
Descriptions = Annotated[list[str], _swept(descriptions_in)]
Count = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, BeforeValidator(_number)]


def _swept_field(option: Stored) -> tuple[object, list[object]]:
    """Return the type and the default of the field that holds the swept values of a stage's option."""
    limits = Field(ge=option.minimum, le=option.maximum)
    types = {int: Numbers[Annotated[Count, limits]], float: Numbers[Annotated[Real, limits]], bool: Sweep[bool]}
    return types.get(type(option.default), Descriptions), [option.default]


if TYPE_CHECKING:

    class _StageOptions(Options):
        """A model with one list field for each option of the link's stages. It is built at run time."""

        def __getattr__(self, option: str) -> list[Any]: ...

    _KindName = str
else:
    _KindName = Literal[*KINDS]
    _fields = {name: _swept_field(option) for name, option in OPTIONS.items()}
    _StageOptions = create_model("_StageOptions", __base__=Options, **_fields)


class LinkRequest(_StageOptions):
    """The links that a user asks for, with a list of values for each option of each stage."""

    prbs: Numbers[Annotated[Count, Field(ge=1, le=MAX_PRBS)]] = []
    scs: Numbers[Count] = []
    channel_layout: str | None = None
    channel_variable: str | None = None
    modulation_variable: str | None = None
    no_normalise: bool = False
    folder: Path = Path()  # File paths are relative to this folder.
    arrays: dict[str, Any] = {}  # the arrays that the caller gave, by their placeholders

    @property
    def schemes(self) -> list[Mcs]:
        """The requested MCSs, of which a request for links alone has none."""
        return []

    @classmethod
    def of(cls, values: Mapping[str, Any], folder: Path = Path()) -> Self:
        """Return the checked request. Keys may be spelt as flags or as Python names, and None means not given."""
        given = normalised_keys(values)
        for key in given:
            if key not in (valid_keys := [name for name in cls.model_fields if name not in ("folder", "arrays")]):
                raise unknown("key", key, [name.replace("_", "-") for name in valid_keys])
        arrays: dict[str, object] = {}
        for key in given.keys() & ARRAY_KEYS.keys():
            given[key] = with_placeholders(key, given[key], arrays)
        return cls.checked(given | {"folder": folder, "arrays": arrays}, "setting")


class Request(LinkRequest):
    """The settings of one kind of experiment on some links. Lists are swept."""

    kind: Annotated[_KindName, BeforeValidator(tidy)] = "capacity"
    demod: Sweep[str]  # Lists and ranges are expanded later, once the plug-ins are known.
    snr: Annotated[list[float], BeforeValidator(parse_snrs)] = []
    seed: Numbers[Annotated[Count, Field(ge=0, lt=2**63)]] = [1]
    priority: Annotated[Count, Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY)] = 0
    samples: Budgets[Annotated[Count, Field(ge=1, le=MAX_SAMPLES)]] = []
    blocks: Budgets[Annotated[Count, Field(ge=1, le=MAX_CHANNELS)]] = [10_000]
    rate: Numbers[Annotated[Real, Field(gt=0)]] = []
    epsilon: Numbers[Annotated[Real, Field(gt=0, lt=1)]] = []
    refine: bool = False
    code: Descriptions = []
    code_variable: str | None = None
    lifting: Annotated[Count, Field(ge=1)] | None = None
    punctured: Annotated[tuple[int, ...], BeforeValidator(columns_in)] = ()
    mcs: Numbers[Count] = []
    mcs_table: Numbers[Count] = [1]
    fading: Annotated[list[Annotated[Literal["fast", "block"], BeforeValidator(tidy)]], _swept(descriptions_in)] = []
    decoder: Descriptions = [SUM_PRODUCT]
    frames: Budgets[Annotated[Count, Field(ge=1, le=MAX_FRAMES)]] = [200]
    frame_errors: Budgets[Annotated[Count, Field(ge=1, le=MAX_FRAMES)]] = [50]
    errors: Budgets[Annotated[Count, Field(ge=1, le=MAX_ERRORS)]] = [200]
    iterations: Numbers[Annotated[Count, Field(ge=1, le=MAX_ITERATIONS)]] = []
    harq: Numbers[Annotated[Count, Field(ge=1, le=MAX_TRANSMISSIONS)]] = [1]
    no_correction: Sweep[bool] = [False]
    outer_iterations: Numbers[Annotated[Count, Field(ge=1, le=MAX_OUTER_ITERATIONS)]] = [1]
    prior: Annotated[
        list[Annotated[Literal["gaussian", "erasure"], BeforeValidator(tidy)]], _swept(descriptions_in)
    ] = []

    @property
    def given_seeds(self) -> list[int]:
        """The seeds that the user has named, without the default."""
        return self.seed if "seed" in self.model_fields_set else []

    @property
    def schemes(self) -> list[Mcs]:
        """The MCSs that `mcs_table` and `mcs` select, with the default layers and resource blocks."""
        pairs = product(self.mcs_table, self.mcs)
        return [Mcs.checked({"table": table, "index": index}, "setting") for table, index in pairs]

    def check_size(self, demodulators: int) -> None:
        """Raise a `MimodbError` if the sweeps give more than `MAX_POINTS` points for this number of demodulators."""
        swept = [value for key, value in self if isinstance(value, list) and key not in ("rate", "epsilon", "demod")]
        if (points := demodulators * prod(max(len(values), 1) for values in swept)) > MAX_POINTS:
            raise MimodbError(
                f"one request has at most {MAX_POINTS:,} points (SNRs of all curves together), got {points:,}; split "
                "it into several requests"
            )


def normalised_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings under their Python names, with aliases resolved and None values dropped."""
    result: dict[str, Any] = {}
    for spelt, value in values.items():
        key = "_".join(spelt.lower().replace("-", " ").split())
        key = _ALIASES.get(key, key)
        if key in result and value is not None:
            raise MimodbError(f"the key {key!r} is given twice, the second time as {spelt!r}")
        if value is not None:
            result[key] = value if key in ARRAY_KEYS else native(value)
    return result
