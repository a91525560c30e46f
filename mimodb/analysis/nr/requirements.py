"""Holding stored results against the PUSCH requirements of 3GPP TS 38.104, which studies/requirements.toml lists."""

import tomllib
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from mimodb.analysis.nr.case import Case, Target
from mimodb.analysis.nr.mcs_table import McsTable
from mimodb.analysis.results.curves import receiver_name
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.inversion import Z
from mimodb.chain.link import LINK_COLUMNS, Link, with_later_columns_last
from mimodb.coding.nr.mcs import Mcs
from mimodb.phy.tdl import Tdl
from mimodb.studies import FOLDER

_COLUMNS = [
    *("frc", "conditions", *LINK_COLUMNS, "mcs", "demodulator", "required_db", "snr_db", "stderr_db", "margin_db"),
    *("status", "note", "decoder", "iterations", "correction"),
]


class Requirement(NamedTuple):
    """The SNR in dB at which a receiver must reach a share of the peak throughput."""

    frc: str  # the name of the fixed reference channel
    conditions: str  # the antennas and the channel in the standard's words, as in "1x2, TDLA30-10"
    link: Link  # without the options of a receiver
    mcs: Mcs
    harq: int
    target: Target
    snr_db: float

    def applies_to(self, case: Case) -> bool:
        return (case.link.without_receiver, case.code, case.harq) == (self.link, str(self.mcs), self.harq)


@cache
def all_requirements() -> list[Requirement]:
    """Return the requirements that mimodb knows."""
    common = tomllib.loads((FOLDER / "requirements.toml").read_text("utf-8"))
    requirements = []
    for case in common["cases"]:
        layers, rx, profile, doppler = (case[key] for key in ("layers", "rx", "profile", "doppler"))
        mcs = Mcs(index=case["mcs"], prbs=common["prbs"], layers=layers, dmrs=common["dmrs"])
        channel = Tdl(profile=profile, spread=None, doppler=doppler, prbs=common["prbs"], scs=common["scs"])
        options = {"tx": layers, "rx": rx, "modulation": mcs.modulation, "channel": str(channel), "dmrs": mcs.dmrs}
        link = Link.of(options | {"bits_per_vector": layers * mcs.bits_per_symbol})
        conditions = f"{layers}x{rx}, TDL{profile.upper()}-{doppler}"
        target = Target.of_throughput(common["throughput"])
        requirements.append(Requirement(case["frc"], conditions, link, mcs, common["harq"], target, case["snr_db"]))
    return requirements


def requirements(dataset: Dataset) -> pd.DataFrame:
    """Return a row for each requirement and each receiver whose frames have been decoded under its conditions.

    `margin_db` is the required SNR minus the receiver's. The `status` is "passes" or "fails" if the stored results show
    that at the 95% level, and otherwise "undecided".
    """
    rows: list[dict[str, Any]] = []
    if (dataset.ber.harq > 1).any():
        tables = cache(lambda target: McsTable(dataset, target))
        for requirement in all_requirements():
            table = tables(requirement.target)
            rows += [_row(requirement, table, case) for case in table.curves if requirement.applies_to(case)]
    return with_later_columns_last(pd.DataFrame(rows, columns=_COLUMNS))


def shown_requirements(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of `requirements` that a reader needs, with the decoder in the name of each receiver."""
    details = {"decoder": "{}", "iterations": "{} iterations"}
    names = [
        ", ".join(
            [receiver_name(row)]
            + [words.format(row[key]) for key, words in details.items() if table[key].nunique() > 1]
            + ["corrected LLRs"] * row["correction"]
        )
        for row in table.to_dict("records")
    ]
    columns = ["conditions", "mcs", "receiver", "required_db", "snr_db", "stderr_db", "margin_db", "status", "note"]
    return table.assign(receiver=names)[columns]


def _row(requirement: Requirement, table: McsTable, case: Case) -> dict[str, Any]:
    """Return one receiver's row. Even if its SNR is not known, a point on the right side of the requirement decides."""
    row = table.row(case)
    curve = table.curves[case]
    margin = requirement.snr_db - row["snr_db"]
    too_low, enough = (curve.snrs[points] for points in curve.points_above_and_below(requirement.target.bler))
    status = "undecided"
    if margin > Z * row["stderr_db"] or (enough <= requirement.snr_db).any():
        status = "passes"
    elif -margin > Z * row["stderr_db"] or (too_low >= requirement.snr_db).any():
        status = "fails"
    if pd.isna(margin) and not row["note"]:
        bounds = [f"above {too_low.max():g} dB"] if len(too_low) else []
        row["note"] = ", ".join(bounds + ([f"below {enough.min():g} dB"] if len(enough) else [])) or "too few frames"
    named = {"frc": requirement.frc, "conditions": requirement.conditions, "required_db": requirement.snr_db}
    return row | named | {"margin_db": margin, "status": status}
