"""Plug-ins, which are users' own demodulators: NumPy functions from a file, a package or the running program."""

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
from typing import Any, ClassVar, NamedTuple

import cloudpickle
import numpy as np
from pydantic import ConfigDict, create_model, model_validator

from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import MAX_LLR
from mimodb.demod.registry import REGISTRY, register
from mimodb.errors import MimodbError
from mimodb.files.opening import MEGABYTE, check_file
from mimodb.options.arguments import PLUGIN_FUNCTIONS, array

# A plug-in gets at most so many vectors, and entries of channel matrices, per call, so that its arrays fit in memory.
_CHUNK, _CHUNK_ENTRIES = 2048, 1 << 22
_Function = Callable[..., Any]


@dataclass(frozen=True)
class PluginFile:
    """The path of a plug-in file, and its text at the time when it was loaded."""

    path: str
    text: str


_SOURCES: dict[str, PluginFile] = {}  # The key is the name of the module that was made from the file.


class Registration(NamedTuple):
    """The call that has registered a plug-in, which worker processes repeat."""

    register: Callable[..., None]
    function: _Function
    arguments: tuple[object, ...]  # those after the function


REGISTRATIONS: dict[tuple[str, str], Registration] = {}  # by the kind of plug-in and its name


def remember(kind: str, name: str, registration: Registration) -> None:
    """Record a plug-in for worker processes, and let its function stand for its name in the Python API."""
    REGISTRATIONS[kind, name] = registration
    PLUGIN_FUNCTIONS[kind, name] = registration.function


class Plugin(Demodulator):
    """The base class of the demodulators that call a user's function."""

    family = "Plug-in"
    function: ClassVar[_Function]

    def cost(self, setup: Setup) -> float:
        return 1e-5

    def llrs(self, observation: Observation) -> np.ndarray:
        return self._call(
            observation, np.zeros((*observation.y.shape[:2], observation.setup.bits)) if self.takes_priors else None
        )

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        return self._call(observation, prior)

    def _call(self, observation: Observation, prior: np.ndarray | None) -> np.ndarray:
        """Call the user's function on chunks of vectors, with one channel per vector, and return the LLRs."""
        vectors = observation.y.shape[1]
        out = observation.empty_llrs()
        y = observation.y.reshape(-1, observation.y.shape[2])
        rows = out.reshape(-1, out.shape[2])
        setup = observation.setup
        chunk = min(_CHUNK, _CHUNK_ENTRIES // (setup.rx * setup.tx))
        for start in range(0, len(y), chunk):
            indices = np.arange(start, min(start + chunk, len(y)))
            arrays = y[indices], observation.h[indices // vectors], observation.noise_var[indices // vectors]
            alphabet = type(observation.constellation)(observation.constellation.points.copy())
            prior_argument = {} if prior is None else {"prior": prior.reshape(rows.shape)[indices]}
            result = type(self).function(*arrays, alphabet, **dict(self) | prior_argument)
            rows[indices] = self._checked(array(f"the result of {self}", result), len(indices), setup)
        return out

    def _checked(self, llrs: np.ndarray, count: int, setup: Setup) -> np.ndarray:
        """Check the function's result for `count` vectors, and return it clipped to ±MAX_LLR or, if hard, as ±1."""
        shape, by_layer = (count, setup.bits), (count, setup.tx, setup.constellation.bits_per_symbol)
        if llrs.shape not in (shape, by_layer) or llrs.dtype.kind not in "iuf":
            raise self.refusal(
                f"must return real LLRs of shape {shape} or {by_layer}, got {llrs.dtype} of shape {llrs.shape}"
            )
        llrs = llrs.reshape(shape)
        if np.isnan(llrs).any():
            raise self.refusal(f"returned NaN for {np.isnan(llrs).sum()} of {llrs.size} LLRs")
        return np.where(llrs > 0, 1, -1) if self.output == "hard" else np.clip(llrs.astype(float), -MAX_LLR, MAX_LLR)


class _OpenPlugin(Plugin):
    """A plug-in whose function has `**params`. It accepts any parameter, and converts numeric text to a number."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _read_numbers(cls, values: dict[str, str]) -> dict[str, Any]:
        return {key: text if key in cls.model_fields else _number(text) for key, text in sorted(values.items())}


def _number(text: str) -> int | float | str:
    """Return the text as an int or float if it is a number, and unchanged otherwise."""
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
    """Register a function of your own as a demodulator. Use this as a decorator, with or without arguments.

    The function is called as `function(y, h, noise_var, constellation, **params)`, with

    - `y`: the complex receive vectors, shape (n, rx);
    - `h`: the complex channel matrices, shape (n, rx, tx);
    - `noise_var`: the variance σ² of the complex noise at one receive antenna (linear, not dB), shape (n,);
    - `constellation`: a `Constellation` whose points are already divided by √tx.

    It must return the LLRs log P(1)/P(0) (natural logarithm), as a NumPy array or a PyTorch tensor of shape
    (n, tx · bits per symbol) or (n, tx, bits per symbol). Wherever a demodulator's name is asked for, you may give the
    decorated function instead.

    Its further arguments become the demodulator's parameters, and need a number, string or bool as their default. The
    exception is an argument named `prior` that has no default or the default None. That argument receives prior LLRs of
    shape (n, tx · bits per symbol), or zeros if there are none, and the function must then return extrinsic LLRs.

    Args:
        function: The function to register. A string in this position is taken as `name`.
        name: The demodulator's name. The default is the function's name, with dashes for underscores.
        hard: Whether the function makes hard decisions, so that only the signs of its result count.
        version: A label of up to 40 letters, digits, dots and dashes, which you change whenever the LLRs change.
            Without it, mimodb tells versions apart by what the function returns for some fixed test vectors.

    Returns:
        The function, unchanged, or a decorator if no function was given.

    Example:
        This registers a matched filter for BPSK, and runs it with a parameter::

            import numpy as np
            import mimodb

            @mimodb.demodulator
            def matched_bpsk(y, h, noise_var, constellation, scale=1.0):
                matched = np.einsum("nrt,nr->nt", h.conj(), y).real / noise_var[:, None]
                return scale * 4 * constellation.points[1].real * matched

            mimodb.demodulate("matched-bpsk:scale=0.5", [[0.5]], [[[1.0]]], 1.0, "bpsk")  # The result is [[-1.0]].
    """
    if not callable(function):
        return lambda decorated: demodulator(decorated, name=function or name, hard=hard, version=version)
    _register(function, check_name(function, name), bool(hard), revision_of(function, version), version is None)
    return function


def check_name(function: _Function, name: object) -> str:
    """Return a plug-in's name in lower case, which is that of its function by default."""
    if not isinstance(name, str | None):
        raise MimodbError(f"a plug-in's name must be text, got {name!r}")
    name = (name or function.__name__.replace("_", "-")).lower()
    if not re.fullmatch(r"[^\s:,=()@]{1,60}", name):
        raise MimodbError(f"a plug-in's name has up to 60 characters, without spaces or any of :,=()@, got {name!r}")
    return name


def revision_of(function: _Function, version: object) -> str:
    """Return the version that the user has declared for a plug-in, or else a hash of its source."""
    if version is None:
        return hashlib.sha256(_source_text(function).encode()).hexdigest()[:12]
    if not (isinstance(version, str | Real) and re.fullmatch(r"[\w.-]{1,40}", str(version))):
        raise MimodbError(f"a plug-in's version has up to 40 letters, digits, points and dashes, got {version!r}")
    return str(version)


def parameter_field(parameter: inspect.Parameter, plugin: str, base: type) -> tuple[type, object]:
    """Return the type and the default of a plug-in's parameter, as a field of a subclass of `base`."""
    if type(parameter.default) not in (bool, int, float, str):
        raise MimodbError(f"the parameter {parameter.name!r} of {plugin} needs a number, string or bool as its default")
    if (
        hasattr(base, parameter.name)
        or parameter.name in base.__annotations__
        or parameter.name == "name"
        or not parameter.name.islower()
    ):
        raise MimodbError(f"the parameter {parameter.name!r} of {plugin} is reserved or not lower case; rename it")
    return type(parameter.default), parameter.default


def _source_text(function: _Function) -> str:
    """Return the function's whole file or notebook cell, since its helpers and constants affect its results too.

    If the source is not available, return the pickled function as hexadecimal text.
    """
    if function.__module__ in _SOURCES:
        return _SOURCES[function.__module__].text
    code = inspect.unwrap(function).__code__
    linecache.checkcache(code.co_filename)
    return "".join(linecache.getlines(code.co_filename)) or cloudpickle.dumps(function).hex()


def _register(function: _Function, name: str, hard: bool, revision: str, is_versioned_by_output: bool) -> None:
    """Create and register a `Plugin` subclass whose fields are the function's parameters after the first four.

    `revision` is the version that the user declared or, if `is_versioned_by_output`, a hash of the function's source.
    """
    if name in REGISTRY and not issubclass(REGISTRY[name], Plugin):
        raise MimodbError(f'{name!r} is a built-in demodulator; use @mimodb.demodulator(name="my-{name}")')
    fields: dict[str, Any] = {}
    base = Plugin
    takes_priors = False
    for parameter in list(inspect.signature(function).parameters.values())[4:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            base = _OpenPlugin
            continue
        if parameter.name == "prior" and (parameter.default is None or parameter.default is parameter.empty):
            takes_priors = True
            continue
        fields[parameter.name] = parameter_field(parameter, name, Plugin)
    model = create_model(name, __base__=base, __doc__=function.__doc__ or "A plug-in.", **fields)
    model.name = name
    model.output = "hard" if hard else "soft"
    model.function = function
    model.revision = revision
    model.is_versioned_by_output = is_versioned_by_output
    model.takes_priors = takes_priors
    register(model)
    remember("demodulator", name, Registration(_register, function, (name, hard, revision, is_versioned_by_output)))


def load_file(path: str | Path) -> None:
    """Run a plug-in file, which registers its demodulators and estimators."""
    path = Path(path)
    check_file(path, MEGABYTE)
    try:
        source = PluginFile(str(path.resolve()), decode_source(path.read_bytes()))
        module = _run(source)
    except MimodbError:
        raise
    except (Exception, SystemExit) as error:
        raise MimodbError(f"the plug-in {path} failed to load: {type(error).__name__}: {error}") from None
    if not any(entry.function.__module__ == module for entry in REGISTRATIONS.values()):
        raise MimodbError(
            f"{path} defines no demodulator or estimator; put @mimodb.demodulator or @mimodb.estimator above its "
            "function"
        )


def _run(source: PluginFile) -> str:
    """Execute a plug-in file as a new module, and return the module's name."""
    module = ModuleType(f"mimodb_plugin_{hashlib.sha256(os.fsencode(source.path)).hexdigest()[:12]}")
    module.__file__ = source.path
    folder = str(Path(source.path).parent)
    sys.modules[module.__name__] = module
    _SOURCES[module.__name__] = source
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        exec(compile(source.text, source.path, "exec"), module.__dict__)
    except BaseException:
        del _SOURCES[module.__name__]
        raise
    return module.__name__


def bundle() -> bytes:
    """Serialise this process's plug-ins for its worker processes. Plug-ins never go through the database."""
    parts: dict[Any, None] = {}
    for (_, name), entry in REGISTRATIONS.items():
        try:
            parts[_SOURCES.get(entry.function.__module__) or cloudpickle.dumps(entry)] = None
        except (TypeError, PicklingError) as error:
            raise MimodbError(
                f"the plug-in {name} cannot be sent to worker processes ({error}); put it into a file, and give "
                "the file's path with plugin="
            ) from None
    # The UUID makes every bundle unique, so a reused worker reloads the files and whatever they read.
    return cloudpickle.dumps((list(parts), uuid.uuid4()))


@lru_cache(1)
def install(bundled: bytes) -> None:
    """Register the plug-ins that `bundle` serialised, unless this bundle is the one that was installed last."""
    for part in cloudpickle.loads(bundled)[0]:
        if isinstance(part, PluginFile):
            _run(part)
        else:
            register_again, function, arguments = cloudpickle.loads(part)
            register_again(function, *arguments)
