"""The kinds of experiment by name. A new kind is registered here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mimodb.errors import MimodbError
from mimodb.experiments.capacity import Capacity
from mimodb.experiments.coded import CodedErrors
from mimodb.experiments.exit import ExitChart
from mimodb.experiments.outage import Outage
from mimodb.experiments.protocol import Experiment
from mimodb.experiments.uncoded import UncodedErrors
from mimodb.options.flags import flag_of
from mimodb.planning.request import Request

_ALL: list[Experiment] = [Capacity(), Outage(), CodedErrors(), ExitChart(), UncodedErrors()]
EXPERIMENTS = {experiment.name: experiment for experiment in _ALL}


def checked_request(values: Mapping[str, Any], folder: Path = Path()) -> Request:
    """Return the request for these settings, all of which must suit its kind. File paths are relative to `folder`."""
    request = Request.of(values, folder)
    experiment = EXPERIMENTS[request.kind]
    for key in sorted(request.model_fields_set - experiment.settings):
        if kinds := [other.name for other in _ALL if key in other.settings]:
            raise MimodbError(f"{flag_of(key)} needs --kind {' or '.join(kinds)}, got {request.kind}")
    experiment.check(request)
    request.check_size(len(request.demod))
    return request
