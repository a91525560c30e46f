"""The table that `mimodb demodulators` prints."""

from typing import Any

from mimodb.demod.registry import REGISTRY, load_entry_points
from mimodb.options.names import ALIASES
from mimodb.options.notation import plain

FAMILIES = ("Optimum", "Linear", "List", "Lattice, relaxation", "Infinity norm", "Cancellation")


def listing() -> list[dict[str, Any]]:
    """Return one row for each registered demodulator, in the order of FAMILIES. Any other family comes last."""
    load_entry_points()
    rows: list[dict[str, Any]] = []
    for name, demodulator in REGISTRY.items():
        parameters = [
            f"{key}={plain(field.default)}{_allowed_values(field)}" for key, field in demodulator.model_fields.items()
        ]
        rows.append(
            {
                "name": name,
                "family": demodulator.family,
                "output": demodulator.output,
                "parameters": ", ".join(parameters),
            }
            | {"limits": demodulator.limits, "summary": (demodulator.__doc__ or "").strip().split("\n")[0]}
            | {"aliases": ", ".join(alias for alias in ALIASES if ALIASES[alias] == name and alias not in REGISTRY)}
            | {"priors": demodulator.takes_priors}
        )
    return sorted(rows, key=lambda row: (*FAMILIES, row["family"]).index(row["family"]))


def _allowed_values(field: object) -> str:
    """Describe a parameter's allowed values, as in " (1 to 1000)" or " (thin or full)", or return "" if any will do."""
    rules = getattr(field, "metadata", [])
    ends = [plain(getattr(rule, key)) for key in ("ge", "gt", "le", "lt") for rule in rules if hasattr(rule, key)]
    options = getattr(getattr(field, "annotation", None), "__args__", ())
    return f" ({' to '.join(ends)})" if ends else f" ({' or '.join(options)})" if options else ""
