"""Select stored links and codes with the same options that were used to enqueue them.

The database describes a user's file as `kind:name@digest`, where the digest is a hash of its contents.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mimodb.chain.identity import digest_of, short
from mimodb.chain.link import LINK_FIELDS, Link, defaults_of
from mimodb.chain.stage import Role
from mimodb.chain.titles import link_title
from mimodb.errors import MimodbError
from mimodb.files.text import file_name
from mimodb.inputs.assets import file_reference
from mimodb.options.flags import flag_of
from mimodb.options.notation import PLUGIN_PREFIX, join_options, split_options, tidy, without_plugin_marks
from mimodb.phy.channel import WIDEBAND_MODELS, Channel, channel_model, stored_spelling
from mimodb.phy.constellation import labeling_name, modulation_name
from mimodb.planning.grid import with_grid
from mimodb.planning.request import LinkRequest
from mimodb.spec.curves import CODE_FILES
from mimodb.store.names import fits

_FILE_PREFIXES = {"channel": "file", "modulation": "table"}
_MAX_LISTED = 12


def matching_links(links: pd.DataFrame, filters: Mapping[str, object]) -> list[int]:
    """Return the ids of the rows of `links` that match all `filters`, such as `{"tx": [2, 4]}`.

    If there are links but none matches, raise a `MimodbError` that lists them.
    """
    request = LinkRequest.of(filters)
    chosen = links
    if request.arrays:
        raise MimodbError(
            "a filter is text, not an array; to select results that were computed from arrays, give "
            'channel="file:array" or modulation="table:array"'
        )
    given = {key: getattr(request, key) for key in request.model_fields_set & set(LINK_FIELDS)}
    if request.prbs or request.scs:
        given["channel"] = [
            channel for text in given.get("channel", WIDEBAND_MODELS) for channel in with_grid(text, request)
        ]
    fits_by_key = {
        key: links[key].isin([match for value in values for match in _stored_forms(key, value, set(links[key]))])
        for key, values in given.items()
    }
    # The filter that fits the fewest links goes first, so that an error names it.
    for key in sorted(given, key=lambda key: (fits_by_key[key].sum(), key)):
        chosen = chosen[fits_by_key[key][chosen.index]]
        if chosen.empty and len(links):
            raise _no_link_fits(links, key, given[key])
    return chosen.link_id.tolist()


def _no_link_fits(links: pd.DataFrame, key: str, values: Sequence[object]) -> MimodbError:
    """Return the error that names the filter which left no link, and lists the stored `links`."""
    stored = [Link.of(row) for row in links.to_dict("records")]
    is_of_receiver = key in defaults_of(Role.RECEIVER)
    titles = list(dict.fromkeys(link_title(link if is_of_receiver else link.without_receiver) for link in stored))
    more = " and more" if len(titles) > _MAX_LISTED else ""
    return MimodbError(
        f"no stored link fits those flags, among them {flag_of(key)} {','.join(map(str, values))}; "
        f"there are {'; '.join(titles[:_MAX_LISTED])}{more}"
    )


def matching_codes(description: str, stored: Collection[str]) -> list[str]:
    """Return the stored code descriptions that match `description`, which may leave out options and the digest."""
    for kind in CODE_FILES:
        if (files := _stored_files(kind, description, stored)) is not None:
            return files
    return [code for code in stored if description == code or fits(description, code.rpartition("@")[0] or code)]


def _stored_forms(key: str, value: Any, stored: Collection[str]) -> list[object]:
    """Return the values of the link column `key` that a filter's `value` selects, spelt as in the database."""
    if key in _FILE_PREFIXES and (files := _stored_files(_FILE_PREFIXES[key], value, stored)) is not None:
        return [*files]
    if key == "channel":
        return [*_matching_channels(value, stored)]
    if key == "estimator":
        return [
            name
            for name in stored
            if value == name
            or fits(value, without_plugin_marks(name))
            or value.removeprefix(PLUGIN_PREFIX) == short(name).removeprefix(PLUGIN_PREFIX)
        ]
    if key == "whitening":
        return [tidy(value)]
    if key == "labeling" and value != "custom":
        return [labeling_name(value)]
    return [modulation_name(value) if key == "modulation" else value]


def _stored_files(kind: str, text: str, stored: Collection[str]) -> list[str] | None:
    """Return the stored descriptions that `text` selects, or None if it is neither `kind:PATH` nor plain `kind`.

    Plain `kind` selects all files. A path selects by its digest if it includes one, and otherwise by its file name.
    """
    if tidy(text) == kind:
        return [entry for entry in stored if entry.startswith(f"{kind}:")]
    if (path := file_reference(text, kind)) is None:
        return None
    name, digest = f"{kind}:{file_name(Path(path))}", digest_of(f"{kind}:{path}")
    return [entry for entry in stored if (digest_of(entry) == digest if digest else entry.rpartition("@")[0] == name)]


def _matching_channels(text: str, stored: Collection[str]) -> list[str]:
    """Return the stored channel descriptions that `text` selects.

    A model's name alone selects that model with any parameters. A name with parameters selects exactly that model if it
    is stored, and otherwise every model that has those parameter values.
    """
    text = stored_spelling(text)
    name, options = split_options(text)
    if not options and (same_model := [channel for channel in stored if fits(name, channel)]):
        return same_model
    try:
        model = channel_model(text)
    except MimodbError:
        if name not in WIDEBAND_MODELS:
            raise
        # The text gives only some of the parameters that a wideband channel requires.
        return [channel for channel in stored if fits(name, channel) and fits(text, _with_defaults(channel))]
    if str(model) in stored:
        return [str(model)]
    return [channel for channel in stored if fits(name, channel) and _agrees(channel_model(channel), model, options)]


def _with_defaults(channel: str) -> str:
    """Return a model's description with all its parameters, including those that have their default values."""
    model = channel_model(channel)
    return join_options(model.name, dict(model))


def _agrees(stored: Channel, requested: Channel, parameters: Collection[str]) -> bool:
    """Return whether two channel models have the same values for the named `parameters`."""
    return all(getattr(stored, key) == getattr(requested, key) for key in parameters)
