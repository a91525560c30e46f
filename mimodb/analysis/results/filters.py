"""Picking stored links by the flags that enqueued them."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mimodb.chain.identity import digest_of
from mimodb.chain.link import LINK_FIELDS, Link
from mimodb.chain.titles import link_title
from mimodb.errors import MimodbError
from mimodb.files.text import file_name
from mimodb.inputs.assets import file_reference
from mimodb.options.notation import split_options, tidy
from mimodb.phy.channel import WIDEBAND_MODELS, Channel, channel_model
from mimodb.phy.constellation import labeling_name, modulation_name
from mimodb.planning.grid import with_grid
from mimodb.planning.request import LinkRequest
from mimodb.spec.curves import CODE_FILES
from mimodb.store.names import fits

_FILES = {"channel": "file", "modulation": "table"}
_MOST_NAMED = 12


def matching_links(links: pd.DataFrame, filters: Mapping[str, object]) -> list[int]:
    request, chosen = LinkRequest.of(filters), links
    if request.arrays:
        raise MimodbError('a filter is text: channel="file:array" or modulation="table:array" picks the arrays')
    given = {key: getattr(request, key) for key in request.model_fields_set & set(LINK_FIELDS)}
    if request.prbs or request.scs:
        given["channel"] = [each for text in given.get("channel", WIDEBAND_MODELS) for each in with_grid(text, request)]
    for key, values in given.items():
        wanted = [match for value in values for match in _stored_forms(key, value, set(links[key]))]
        chosen = chosen[chosen[key].isin(wanted)]
    if chosen.empty and len(links):
        titles = [link_title(Link.of(row)) for row in links[LINK_FIELDS].head(_MOST_NAMED).to_dict("records")]
        more = " and more" if len(links) > _MOST_NAMED else ""
        raise MimodbError(f"no stored link fits those flags; there are {'; '.join(titles)}{more}")
    return chosen.link_id.tolist()


def matching_codes(description: str, stored: Collection[str]) -> list[str]:
    for kind in CODE_FILES:
        if (files := _stored_files(kind, description, stored)) is not None:
            return files
    return [code for code in stored if description == code or fits(description, code.rpartition("@")[0] or code)]


def _stored_forms(key: str, value: Any, stored: Collection[str]) -> list[object]:
    if key in _FILES and (files := _stored_files(_FILES[key], value, stored)) is not None:
        return [*files]
    if key == "channel":
        return [*_channels(value, stored)]
    if key == "labeling" and value != "custom":
        return [labeling_name(value)]
    return [modulation_name(value) if key == "modulation" else value]


def _stored_files(kind: str, text: str, stored: Collection[str]) -> list[str] | None:
    """Those that `kind:PATH` or plain `kind` means, or None if the text is neither."""
    if tidy(text) == kind:
        return [each for each in stored if each.startswith(f"{kind}:")]
    if (path := file_reference(text, kind)) is None:
        return None
    name, digest = f"{kind}:{file_name(Path(path))}", digest_of(f"{kind}:{path}")
    return [each for each in stored if (digest_of(each) == digest if digest else each.rpartition("@")[0] == name)]


def _channels(text: str, stored: Collection[str]) -> list[str]:
    """A model's name picks all its settings. Some settings pick that very model or, failing it, all that have them."""
    name, options = split_options(text)
    if not options and (found := [each for each in stored if fits(name, each)]):
        return found
    try:
        model = channel_model(text)
    except MimodbError:
        if name not in WIDEBAND_MODELS:
            raise
        return [each for each in stored if fits(text, each)]  # it names only some of what a tdl channel needs
    if str(model) in stored:
        return [str(model)]
    return [each for each in stored if fits(name, each) and _agrees(channel_model(each), model, options)]


def _agrees(stored: Channel, wanted: Channel, parameters: Collection[str]) -> bool:
    return all(getattr(stored, key) == getattr(wanted, key) for key in parameters)
