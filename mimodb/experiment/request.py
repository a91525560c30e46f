"""What a user asks for, by flags, by keyword arguments or in a study file."""

import warnings
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field

from mimodb.arguments import native, several
from mimodb.errors import MimodbError, MimodbWarning, unknown
from mimodb.files.text import plain
from mimodb.options import Options, tidy

MIN_SNR, MAX_SNR, MAX_SNRS = -50, 100, 2000
MAX_POINTS = 200_000
_Item = TypeVar("_Item")

KEYS_OF_KIND = {
    "capacity": {"samples"},
    "outage": {"samples", "blocks", "rate", "epsilon", "refine"},
    "ber": {"code", "frames", "frame_errors", "iterations", "no_correction"},
}
_ALIASES = {"demodulator": "demod", "snr_db": "snr", "labelling": "labeling", "no_normalize": "no_normalise"}


def _as_list(value: Any) -> list[Any]:
    items = several(lambda _, item: native(item), "", value)
    if not items:
        raise ValueError("should not be empty")
    return items


def _number(value: Any) -> Any:
    """Counts may be written 1e5."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    try:
        return (int if tidy(value).isdigit() else float)(tidy(value)) if isinstance(value, str) else value
    except ValueError:
        return value


def parse_snrs(value: Any) -> list[float]:
    """SNRs in dB from numbers, comma lists and inclusive ranges.

    >>> parse_snrs("0:0.1:0.3, 7")
    [0.0, 0.1, 0.2, 0.3, 7.0]
    """
    items = several(lambda _, item: native(item), "snr", value)
    if not items:
        raise MimodbError("the setting 'snr' should not be empty")
    snrs = {snr for item in items for part in str(item).split(",") for snr in _snr_range(part)}
    if len(snrs) > MAX_SNRS:
        raise MimodbError(f"a curve has at most {MAX_SNRS} SNRs, got {len(snrs)}")
    return sorted(snrs)


def _snr_range(text: str) -> list[float]:
    try:
        parts = [Decimal(plain(part).lower().strip().removesuffix("db")) for part in text.split(":")]
    except InvalidOperation:
        parts = []
    if len(parts) not in (1, 3) or not all(part.is_finite() for part in parts):
        raise MimodbError(
            f"snr is start:step:stop, a comma list or one finite number, with decimal points, got {text!r}"
        )
    start, step, stop = parts[0], parts[1] if len(parts) == 3 else Decimal(1), parts[-1]
    if not MIN_SNR <= min(start, stop) <= max(start, stop) <= MAX_SNR:
        raise MimodbError(f"snr must be from {MIN_SNR} to {MAX_SNR} dB, got {text!r}")
    if len(parts) == 3 and 0 < stop - start < step:
        message = f"the SNRs {text} are start:step:stop, so that is {start} dB alone"
        hint = f"; for steps of {stop}, write {start}:{stop}:{step}" if 0 < stop <= step - start else ""
        warnings.warn(message + hint, MimodbWarning, stacklevel=1)
    if step <= 0 or stop < start:
        raise MimodbError(f"an SNR range is start:step:stop with start ≤ stop and a positive step, got {text!r}")
    if stop - start >= step * MAX_SNRS:
        raise MimodbError(f"a curve has at most {MAX_SNRS} SNRs; use a larger step than in {text!r}")
    return [round(float(start + i * step), 6) + 0.0 for i in range(int((stop - start) / step) + 1)]


Sweep = Annotated[list[_Item], BeforeValidator(_as_list)]
Count = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, BeforeValidator(_number)]


class LinkRequest(Options):
    """A list means a sweep."""

    tx: Sweep[Annotated[Count, Field(ge=1, le=16)]] = [4]
    rx: Sweep[Annotated[Count, Field(ge=1, le=128)]] = [4]
    modulation: Sweep[str] = ["4qam"]
    labeling: Sweep[str] = ["gray"]
    channel: Sweep[str] = ["rayleigh"]
    pilots: Sweep[Annotated[Count, Field(ge=0, le=1024)]] = [0]
    known_noise: Sweep[bool] = [False]
    channel_layout: str | None = None
    channel_variable: str | None = None
    no_normalise: bool = False
    folder: Path = Path()  # what file paths are relative to

    @classmethod
    def of(cls, values: Mapping[str, Any], folder: Path = Path()) -> Self:
        """Keys are spelt as flags or as Python names. None means not given."""
        given = normalised_keys(values)
        for key in given:
            if key not in cls.model_fields or key == "folder":
                raise unknown("key", key, [name.replace("_", "-") for name in cls.model_fields if name != "folder"])
        return cls.checked(given | {"folder": folder}, "setting")


class Request(LinkRequest):
    kind: Annotated[Literal["capacity", "outage", "ber"], BeforeValidator(tidy)] = "capacity"
    demod: Sweep[str]
    snr: Annotated[list[float], BeforeValidator(parse_snrs)]
    seed: Sweep[Annotated[Count, Field(ge=0, lt=2**63)]] = [1]
    priority: Annotated[Count, Field(ge=-1000, le=1000)] = 0
    samples: Sweep[Annotated[Count, Field(ge=1, le=10**9)]] = []
    blocks: Sweep[Annotated[Count, Field(ge=1, le=10**7)]] = [10_000]
    rate: Sweep[Annotated[Real, Field(gt=0)]] = []
    epsilon: Sweep[Annotated[Real, Field(gt=0, lt=1)]] = []
    refine: bool = False
    code: Sweep[str] = []
    frames: Sweep[Annotated[Count, Field(ge=1, le=10**7)]] = [200]
    frame_errors: Sweep[Annotated[Count, Field(ge=1, le=10**7)]] = [50]
    iterations: Sweep[Annotated[Count, Field(ge=1, le=1000)]] = [100]
    no_correction: Sweep[bool] = [False]

    def model_post_init(self, context: Any) -> None:
        for key in sorted(self.model_fields_set - KEYS_OF_KIND[self.kind]):
            if kinds := [kind for kind, keys in KEYS_OF_KIND.items() if key in keys]:
                raise MimodbError(f"--{key.replace('_', '-')} needs --kind {' or '.join(kinds)}, got {self.kind}")
        swept = [value for key, value in self if isinstance(value, list) and key not in ("rate", "epsilon")]
        if (points := prod(max(len(values), 1) for values in swept)) > MAX_POINTS:
            raise MimodbError(f"one request has at most {MAX_POINTS:,} points, got {points:,}; split it")


def normalised_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for spelt, value in values.items():
        key = "_".join(spelt.lower().replace("-", " ").split())
        key = _ALIASES.get(key, key)
        if key in result and value is not None:
            raise MimodbError(f"the key {key!r} is given twice, the second time as {spelt!r}")
        if value is not None:
            result[key] = native(value)
    return result
