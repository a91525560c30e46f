"""The decorator that registers a user's channel estimator. `phy/estimators/plugin.py` calls it."""

import inspect
from collections.abc import Callable
from typing import Any

from pydantic import create_model

from mimodb.demod.plugin import Registration, check_name, parameter_field, remember, revision_of
from mimodb.errors import MimodbError
from mimodb.phy.estimators import ESTIMATORS
from mimodb.phy.estimators.plugin import PluginEstimator


def estimator(
    function: Callable[..., Any] | str | None = None, *, name: str | None = None, version: str | int | None = None
) -> Any:
    """Register a function of your own as a channel estimator for `--dmrs`. Use this as a decorator.

    The function is called as `function(h_ls, noise_var, layout, **params)` for a few slots at a time, with

    - `h_ls`: the complex least-squares estimates at the pilots, shape (n, rx, tx, DMRS symbols, subcarriers / 4). Each
      comes from one pair of a layer's pilots. The channel's entries have a mean power of 1;
    - `noise_var`: the variance of the noise and interference in one entry of `h_ls` (linear, not dB), shape (n,);
    - `layout`: where those estimates lie. `layout.symbols` has their OFDM symbols, from 0 to 13. `layout.subcarriers`
      has their subcarriers, shape (tx, subcarriers / 4). `layout.scs` is the subcarrier spacing in kHz.

    It must return the channel on the whole slot, shape (n, rx, tx, 14, subcarriers). It may instead return a pair of
    that array and the variance of its error, in any shape that broadcasts to the same. The demodulator's noise variance
    then includes this error.

    Its further arguments become the estimator's parameters, and need a number, string or bool as their default.

    Args:
        function: The function to register. A string in this position is taken as `name`.
        name: The estimator's name. The default is the function's name, with dashes for underscores.
        version: A label of up to 40 letters, digits, points and dashes, which you change whenever the estimates change.
            Without it, a new version begins when the function's file changes, or its output for some fixed pilots.

    Returns:
        The function, unchanged, or a decorator if no function was given.

    Example:
        This estimator takes the channel to be the same on the whole slot::

            import numpy as np
            import mimodb

            @mimodb.estimator
            def slot_mean(h_ls, noise_var, layout):
                n, rx, tx, symbols, pairs = h_ls.shape
                mean = h_ls.mean(axis=(3, 4), keepdims=True)
                error = noise_var[:, None, None, None, None] / (symbols * pairs)
                return np.broadcast_to(mean, (n, rx, tx, 14, 4 * pairs)), error
    """
    if not callable(function):
        return lambda decorated: estimator(decorated, name=function or name, version=version)
    _register(function, check_name(function, name), revision_of(function, version), version is None)
    return function


def _register(function: Callable[..., Any], name: str, revision: str, is_versioned_by_output: bool) -> None:
    """Create and register an estimator whose fields are the function's parameters after the first three."""
    if name in ESTIMATORS and not issubclass(ESTIMATORS[name], PluginEstimator):
        raise MimodbError(f'{name!r} is a built-in estimator; use @mimodb.estimator(name="my-{name}")')
    parameters = list(inspect.signature(function).parameters.values())[3:]
    fields: dict[str, Any] = {item.name: parameter_field(item, name, PluginEstimator) for item in parameters}
    model = create_model(name, __base__=PluginEstimator, **fields)
    model.name = name
    model.function = function
    model.revision = revision
    model.is_versioned_by_output = is_versioned_by_output
    ESTIMATORS[name] = model
    remember("estimator", name, Registration(_register, function, (name, revision, is_versioned_by_output)))
