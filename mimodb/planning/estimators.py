"""Finding the version of a user's channel estimator, so that results of different versions are never mixed."""

from mimodb.chain.link import Link
from mimodb.errors import MimodbError, note
from mimodb.files.packing import npy_view
from mimodb.inputs.assets import Library, array_asset
from mimodb.options.notation import PLUGIN_PREFIX
from mimodb.phy.estimators import parse_estimator
from mimodb.phy.estimators.plugin import PluginEstimator
from mimodb.phy.slot import wideband_model


def with_estimator_version(link: Link, library: Library) -> Link:
    """Return the link with a plug-in estimator named by its version, whose fingerprint is then in the library.

    A stored version is kept if the plug-in still has its fingerprint.
    """
    if not (link.estimator and isinstance(estimator := parse_estimator(link.estimator), PluginEstimator)):
        return link
    name = f"{PLUGIN_PREFIX}{estimator}"
    versions = library.named(name)
    try:
        for version in versions:
            if estimator.has_fingerprint(npy_view(library.data(version.digest))):
                return link.with_options(estimator=version.reference)
        model = wideband_model(link.channel)
        fingerprint = estimator.fingerprint((link.rx, link.layers, link.dmrs, model.subcarriers, model.scs))
    except MimodbError:
        raise
    except Exception as error:
        raise MimodbError(f"the estimator {estimator} failed on test pilots: {type(error).__name__}: {error}") from None
    if not estimator.has_fingerprint(fingerprint):
        raise MimodbError(
            f"the estimator {estimator} gives different results for the same pilots, so mimodb cannot tell its "
            "versions apart; set one with @mimodb.estimator(version=...)"
        )
    if versions:
        note(f"the estimator {estimator} has changed, so its results begin anew as another version")
    return link.with_options(estimator=library.add(array_asset(name, fingerprint, 0)).reference)
