"""Check the numbers that the paper by Fertl, Jaldén and Matz states against the stored results.

Each such number is a claim in mimodb/studies/claims.toml, whose header explains the fields. Most are gaps, which are
differences between the SNRs that two demodulators require for one rate.
"""

import tomllib
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.crossings import crossing
from mimodb.analysis.rankings.waterfall import snr_at_ber
from mimodb.analysis.results.curves import UNKNOWN, Measured, Series, rate_grid
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.link import Link
from mimodb.options.names import SUM_PRODUCT
from mimodb.spec.curves import FAST, IMPORTED
from mimodb.studies import FOLDER

_TOLERANCE = {"gap": 0.2, "crossing-snr": 0.3, "crossing-rate": 0.2}  # in dB, dB and bpcu
_TARGET_BER = 1e-4


class _ClaimEvaluator:
    """An evaluator of the claims in claims.toml, which computes their quantities from a dataset.

    A claim refers to a curve by a selector, "DEMODULATOR" or "DEMODULATOR on LINK", where LINK is a key of `links`.
    """

    def __init__(self, dataset: Dataset, links: dict[str, dict[str, Any]]) -> None:
        self._dataset = dataset
        self._links = links
        self._quasi_static = cache(dataset.epsilon_capacity)

    def _select(self, selector: str) -> tuple[str, dict[str, Any]]:
        """Return a selector's demodulator and all options of its link, which may include an ε or a code."""
        name, _, link = selector.partition(" on ")
        options = self._links["default"] | self._links[link or "default"]
        return name, Link.of(options).columns | options

    def _series(self, selector: str) -> Series | None:
        """Return the simulated capacity curve with the newest point among those that match the selector, if any."""
        name, link = self._select(selector)
        epsilon = link.pop("epsilon", None)
        curves = self._quasi_static(epsilon) if epsilon else self._dataset.ergodic
        matching = [s for s in curves if (s.spec.demodulator, s.spec.link.columns) == (name, link)]
        return max((s for s in matching if s.spec.version != IMPORTED), key=lambda s: max(s.point_ids), default=None)

    def _required(self, selector: str, rate: float) -> Measured:
        """Return the SNR in dB required for `rate` or, if the selector's link has a code, for the target BER."""
        name, link = self._select(selector)
        if "code_rate" not in link:
            series = self._series(selector)
            return series.required(rate) if series else UNKNOWN
        # The coded claims are for corrected LLRs, fast fading, and one pass of a sum-product decoder.
        table = self._dataset.error_rates
        for key, value in (
            link
            | {"demodulator": name, "correction": True, "fading": FAST}
            | {"decoder": SUM_PRODUCT, "outer_iterations": 1, "harq": 1}
        ).items():
            table = table[table[key] == value]
        # If several codes or decoder settings match, use the curve with the most points that crosses the target BER.
        curves = sorted((curve for _, curve in table.groupby(BER_CURVE)), key=len, reverse=True)
        return next(
            (required_snr for curve in curves if (required_snr := snr_at_ber(curve, _TARGET_BER)).is_known), UNKNOWN
        )

    def _gap(self, a: str, b: str, rate: float) -> Measured:
        """Return how many dB more the selector `a` requires than `b` at `rate`.

        The standard error allows for the random samples that two capacity curves share.
        """
        first, second = self._series(a), self._series(b)
        if first and second and first.epsilon == second.epsilon:
            return first.required_snr(rate).minus(second.required_snr(rate))
        return self._required(a, rate).minus(self._required(b, rate))

    def measure(self, claim: dict[str, Any]) -> Measured:
        """Return the quantity that a claim states, or UNKNOWN if the results for it are missing.

        The quantity is a gap in dB, or the SNR in dB or the rate in bpcu at which two curves cross. Over a range of
        rates, the gap is the one of largest magnitude, or the smallest for a "least-gap".
        """
        a, b = claim["a"], claim["b"]
        kind = claim.get("measure", "gap")
        if kind.startswith("crossing"):
            first, second = self._series(a), self._series(b)
            intersection = first and second and crossing(first, second, rate_grid(first.spec.link.bits_per_vector))
            return (intersection.rate if kind == "crossing-rate" else intersection.snr_db) if intersection else UNKNOWN
        low, high = claim.get("rates") or [claim["rate"]] * 2
        # A range of rates is checked every 0.25 bpcu, including its upper end.
        rates = np.arange(low, high + 0.01, 0.25).tolist()
        gaps = [self._gap(a, b, rate) for rate in rates]
        if not all(gap.is_known for gap in gaps):
            return UNKNOWN
        return min(gaps) if kind == "least-gap" else max(gaps, key=lambda gap: abs(gap.value))


def claims(dataset: Dataset) -> pd.DataFrame:
    """Return a row for each number that the paper states, with the status "reproduced", "differs" or "no data"."""
    data = tomllib.loads((FOLDER / "claims.toml").read_text("utf-8"))
    evaluator = _ClaimEvaluator(dataset, data.pop("links"))
    rows = []
    for section, members in data["claims"].items():
        for claim in members:
            kind = claim.get("measure", "gap")
            measured = evaluator.measure(claim)
            tolerance = claim.get("tolerance", _TOLERANCE.get(kind, 0.2))
            if "paper" in claim:
                stated = np.atleast_1d(claim["paper"])
                low, high = stated[0] - tolerance, stated[-1] + tolerance
                paper = " to ".join(f"{x:g}" for x in stated)
            else:
                low, high = claim.get("above", -np.inf), claim.get("below", np.inf)
                tolerance = 0.0
                paper = f"above {low:g}" if "above" in claim else f"below {high:g}"
            verdict = (
                "no data" if not measured.is_known else "reproduced" if low <= measured.value <= high else "differs"
            )
            unit = "bpcu" if kind == "crossing-rate" else "dB"
            rows.append(
                {"section": section, "claim": claim["text"], "paper": paper, "measured": measured.value}
                | {"uncertainty": measured.stderr, "tolerance": tolerance, "unit": unit, "status": verdict}
            )
    return pd.DataFrame(rows)
