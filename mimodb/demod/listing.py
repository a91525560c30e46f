"""The table that `mimodb demodulators` prints."""

from typing import Any

from mimodb.demod.registry import REGISTRY, load_entry_points
from mimodb.options.names import ALIASES
from mimodb.options.notation import plain

FAMILIES = ("Optimum", "Linear", "List", "Lattice, relaxation", "Infinity norm", "Cancellation")


def listing() -> list[dict[str, Any]]:
    load_entry_points()
    rows: list[dict[str, Any]] = []
    for name, known in REGISTRY.items():
        parameters = [f"{key}={plain(field.default)}{_range(field)}" for key, field in known.model_fields.items()]
        rows.append(
            {
                "name": name,
                "family": known.family,
                "output": known.output,
                "parameters": ", ".join(parameters),
            }
            | {"limits": known.limits, "summary": (known.__doc__ or "").strip().split("\n")[0]}
            | {"aliases": ", ".join(alias for alias in ALIASES if ALIASES[alias] == name and alias not in REGISTRY)}
            | {"priors": known.takes_priors}
        )
    return sorted(rows, key=lambda row: (*FAMILIES, row["family"]).index(row["family"]))


def _range(field: object) -> str:
    rules = getattr(field, "metadata", [])
    ends = [plain(getattr(rule, key)) for key in ("ge", "gt", "le", "lt") for rule in rules if hasattr(rule, key)]
    options = getattr(getattr(field, "annotation", None), "__args__", ())
    return f" ({' to '.join(ends)})" if ends else f" ({' or '.join(options)})" if options else ""
