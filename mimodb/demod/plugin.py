"""Users' own demodulators: plain NumPy functions, from a file, an installed package or the running program."""

import hashlib
import inspect
import linecache
import os
import re
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import decode_source
from numbers import Real
from pathlib import Path
from pickle import PicklingError
from types import ModuleType
from typing import Any, ClassVar

import cloudpickle
import numpy as np
from pydantic import ConfigDict, create_model, model_validator

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import MAX_LLR
from mimodb.demod.registry import REGISTRY, register
from mimodb.errors import MimodbError
from mimodb.files.opening import MEGABYTE, check_file

_CHUNK = 2048  # vectors a call, so that a brute-force plug-in fits in memory
_Function = Callable[..., Any]


@dataclass(frozen=True)
class Source:
    """A plug-in file as it was when it was loaded."""

    path: str
    text: str


_SOURCES: dict[str, Source] = {}  # by the name of the module that each became


class Plugin(Demodulator):
    family = "Plug-in"
    function: ClassVar[_Function]

    def cost(self, setup: Setup) -> float:
        return 1e-5

    def llrs(self, seen: Observation) -> np.ndarray:
        return self._call(seen, np.zeros((*seen.y.shape[:2], seen.setup.bits)) if self.takes_priors else None)

    def extrinsic(self, seen: Observation, prior: np.ndarray) -> np.ndarray:
        return self._call(seen, prior)

    def _call(self, seen: Observation, prior: np.ndarray | None) -> np.ndarray:
        vectors, out = seen.y.shape[1], seen.empty_llrs()
        y, rows = seen.y.reshape(-1, seen.y.shape[2]), out.reshape(-1, out.shape[2])
        for start in range(0, len(y), _CHUNK):
            chosen = np.arange(start, min(start + _CHUNK, len(y)))
            arrays = y[chosen], seen.h[chosen // vectors], seen.noise_var[chosen // vectors]
            alphabet = type(seen.constellation)(seen.constellation.points.copy())
            given = {} if prior is None else {"prior": prior.reshape(rows.shape)[chosen]}
            result = type(self).function(*arrays, alphabet, **dict(self) | given)
            rows[chosen] = self._checked(np.asarray(result), (len(chosen), rows.shape[1]))
        return out

    def _checked(self, llrs: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        if llrs.shape != shape or llrs.dtype.kind not in "iuf":
            raise self.refusal(f"must return real LLRs of shape {shape}, got {llrs.dtype} of shape {llrs.shape}")
        if np.isnan(llrs).any():
            raise self.refusal(f"returned NaN for {np.isnan(llrs).sum()} of {llrs.size} LLRs")
        return np.where(llrs > 0, 1, -1) if self.output == "hard" else np.clip(llrs.astype(float), -MAX_LLR, MAX_LLR)


class _OpenPlugin(Plugin):
    """A function with `**params` takes any parameter, as a number if it is one."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _read_numbers(cls, values: dict[str, str]) -> dict[str, Any]:
        return {key: text if key in cls.model_fields else _number(text) for key, text in sorted(values.items())}


def _number(text: str) -> int | float | str:
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number


def demodulator(
    function: _Function | str | None = None,
    *,
    name: str | None = None,
    hard: bool = False,
    version: str | int | None = None,
) -> Any:
    """Decorator: make `function(y, h, noise_var, constellation, **params)` a demodulator.

    It gets y (n, rx), h (n, rx, tx), noise_var (n,) and a `Constellation` whose points are already divided by √tx,
    and returns LLRs log P(1)/P(0) of shape (n, tx · bits per symbol). Its further arguments, each with a default,
    become parameters. One named `prior`, with no default or None, gets prior LLRs of that shape instead, or zeros; the
    result must then be extrinsic. The name is the function's, with dashes for underscores, unless `name` is given. With
    `hard`, only the signs count. Results are told apart by what the function returns for some fixed vectors or, if it
    has one, by its `version` alone.
    """
    if not callable(function):
        return lambda later: demodulator(later, name=function or name, hard=hard, version=version)
    if version is not None and not (isinstance(version, str | Real) and re.fullmatch(r"[\w.-]{1,40}", str(version))):
        raise MimodbError(f"a plug-in's version has up to 40 letters, digits, points and dashes, got {version!r}")
    if not isinstance(name, str | None):
        raise MimodbError(f"a plug-in's name must be text, got {name!r}")
    revision = hashlib.sha256(_source_text(function).encode()).hexdigest()[:12] if version is None else str(version)
    _register(function, (name or function.__name__.replace("_", "-")).lower(), bool(hard), revision, version is None)
    return function


def _source_text(function: _Function) -> str:
    """The function's whole file or notebook cell, since its helpers and constants count too."""
    if function.__module__ in _SOURCES:
        return _SOURCES[function.__module__].text
    code = inspect.unwrap(function).__code__
    linecache.checkcache(code.co_filename)
    return "".join(linecache.getlines(code.co_filename)) or cloudpickle.dumps(function).hex()


def _register(function: _Function, name: str, hard: bool, revision: str, follows_behaviour: bool) -> None:
    if not re.fullmatch(r"[^\s:,=()@]{1,60}", name):
        raise MimodbError(f"a plug-in's name has up to 60 characters, without spaces or any of :,=()@, got {name!r}")
    if name in REGISTRY and not issubclass(REGISTRY[name], Plugin):
        raise MimodbError(f'{name!r} is a built-in demodulator; use @mimodb.demodulator(name="my-{name}")')
    fields: dict[str, Any] = {}
    base, takes_priors = Plugin, False
    for parameter in list(inspect.signature(function).parameters.values())[4:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            base = _OpenPlugin
            continue
        if parameter.name == "prior" and (parameter.default is None or parameter.default is parameter.empty):
            takes_priors = True
            continue
        if type(parameter.default) not in (bool, int, float, str):
            raise MimodbError(
                f"the parameter {parameter.name!r} of {name} needs a number, string or bool as its default"
            )
        if hasattr(Plugin, parameter.name) or parameter.name == "name" or not parameter.name.islower():
            raise MimodbError(f"the parameter {parameter.name!r} of {name} is reserved or not lower case; rename it")
        fields[parameter.name] = type(parameter.default), parameter.default
    model = create_model(name, __base__=base, __doc__=function.__doc__ or "A plug-in.", **fields)
    model.name, model.output, model.function = name, "hard" if hard else "soft", function
    model.revision, model.follows_behaviour, model.takes_priors = revision, follows_behaviour, takes_priors
    register(model)


def load_file(path: str | Path) -> None:
    """Run a plug-in file, which registers its demodulators."""
    path = Path(path)
    check_file(path, MEGABYTE)
    try:
        source = Source(str(path.resolve()), decode_source(path.read_bytes()))
        module = _run(source)
    except MimodbError:
        raise
    except (Exception, SystemExit) as error:
        raise MimodbError(f"the plug-in {path} failed to load: {type(error).__name__}: {error}") from None
    if not any(plugin.function.__module__ == module for plugin in _plugins()):
        raise MimodbError(f"{path} defines no demodulator; put @mimodb.demodulator above its function")


def _run(source: Source) -> str:
    module = ModuleType(f"mimodb_plugin_{hashlib.sha256(os.fsencode(source.path)).hexdigest()[:12]}")
    module.__file__, folder = source.path, str(Path(source.path).parent)
    sys.modules[module.__name__], _SOURCES[module.__name__] = module, source
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source.text, source.path, "exec"), module.__dict__)
    except BaseException:
        del _SOURCES[module.__name__]
        raise
    return module.__name__


def _plugins() -> list[type[Plugin]]:
    return [known for known in REGISTRY.values() if issubclass(known, Plugin)]


def bundle() -> bytes:
    """This process's plug-ins, for the workers that it starts. They never travel through the database."""
    parts: dict[Any, None] = {}
    for plugin in _plugins():
        arguments = plugin.function, plugin.name, plugin.output == "hard", plugin.revision, plugin.follows_behaviour
        try:
            parts[_SOURCES.get(plugin.function.__module__) or cloudpickle.dumps(arguments)] = None
        except (TypeError, PicklingError) as error:
            raise MimodbError(
                f"the plug-in {plugin.name} cannot be sent to worker processes ({error}); put it into a file, and "
                "give that with plugin="
            ) from None
    # No two bundles are equal, so a worker that outlives a run loads the files, and what they read, afresh.
    return cloudpickle.dumps((list(parts), uuid.uuid4()))


@lru_cache(1)
def install(bundled: bytes) -> None:
    for part in cloudpickle.loads(bundled)[0]:
        if isinstance(part, Source):
            _run(part)
        else:
            _register(*cloudpickle.loads(part))
