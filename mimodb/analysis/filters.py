"""Picking stored links by the flags that enqueued them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mimodb.analysis.words import link_title
from mimodb.errors import MimodbError
from mimodb.experiment.assets import file_reference
from mimodb.experiment.request import LinkRequest
from mimodb.experiment.spec import Link, digest_of
from mimodb.phy.channel import channel_model
from mimodb.phy.constellation import labeling_name, modulation_name
from mimodb.store.catalog import LINK_FIELDS

_SPELLINGS: dict[str, Any] = {
    "modulation": modulation_name,
    "labeling": lambda text: "custom" if text == "custom" else labeling_name(text),
    "channel": lambda text: str(channel_model(text)),
}


def matching_links(links: pd.DataFrame, filters: Mapping[str, Any]) -> list[int]:
    request, chosen = LinkRequest.of(filters), links
    for key in request.model_fields_set & set(LINK_FIELDS):
        wanted = [match for value in getattr(request, key) for match in _stored_forms(key, value, links[key])]
        chosen = chosen[chosen[key].isin(wanted)]
    if chosen.empty and len(links):
        titles = [link_title(Link(**row)) for row in links[LINK_FIELDS].head(12).to_dict("records")]
        raise MimodbError(
            f"no stored link fits those flags; there are {'; '.join(titles)}{' and more' * (len(links) > 12)}"
        )
    return chosen.link_id.tolist()


def _stored_forms(key: str, value: Any, stored: pd.Series) -> list[Any]:
    kind = {"channel": "file", "modulation": "table"}.get(key)
    if kind and (path := file_reference(value, kind)) is not None:
        name, digest = f"{kind}:{Path(path).name}", digest_of(f"{kind}:{path}")
        return [text for text in stored if (digest_of(text) == digest if digest else text.rpartition("@")[0] == name)]
    return [_SPELLINGS[key](value) if key in _SPELLINGS else value]
