"""Where one curve overtakes another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from mimodb.analysis.results.curves import Measured, Profile, Series, rate_grid

_SLOPE_SPAN = 5  # grid points on each side


@dataclass(frozen=True)
class Crossing:
    below: Series  # the better one at lower rates
    above: Series
    rate: Measured
    snr_db: Measured
    is_clear: bool  # each leads significantly on its own side


def crossing(a: Series, b: Series, rates: np.ndarray, profiles: Sequence[Profile] = ()) -> Crossing | None:
    """Noise can make close curves cross often; this is the one change of lead that best explains their gap."""
    of_a, of_b = profiles or (a.profile(rates), b.profile(rates))
    known = np.isfinite(of_a.snrs - of_b.snrs)
    rates, snrs, gap = rates[known], of_a.snrs[known], (of_a.snrs - of_b.snrs)[known]
    changes = np.flatnonzero(np.diff(gap < 0))
    if not changes.size:
        return None
    error = np.maximum(of_a.gap_errors(of_b)[known], 1e-9)
    score, side = gap / error, np.where(gap < 0, -1, 1)
    before = score.cumsum()[changes] * side[changes]
    after = (score.sum() - score.cumsum()[changes]) * side[changes + 1]
    i = changes[np.minimum(before, after).argmax()]
    rate = float(rates[i] + (rates[i + 1] - rates[i]) * gap[i] / (gap[i] - gap[i + 1]))
    left, right = max(i - _SLOPE_SPAN + 1, 0), min(i + _SLOPE_SPAN, len(gap) - 1)
    spread = float(error[i] * (rates[right] - rates[left]) / max(abs(gap[right] - gap[left]), error[i]))
    steepness = (snrs[right] - snrs[left]) / (rates[right] - rates[left])
    lead = score * side[i]
    below, above = (a, b) if gap[i] < 0 else (b, a)
    snr = Measured(a.required(rate).value, float(np.hypot(spread * steepness, of_a.stderrs[known][i])))
    return Crossing(below, above, Measured(rate, spread), snr, lead[: i + 1].max() > 3 and lead[i + 1 :].min() < -3)


def crossings(members: Sequence[Series]) -> pd.DataFrame:
    """The clear crossings between the demodulators of one link, by the `place` that they contest, and then by rate."""
    rates = rate_grid(members[0].spec.link.bits_per_vector)
    profiles = {each: each.profile(rates) for each in members if not each.spec.is_bound}
    found = (crossing(a, b, rates, (profiles[a], profiles[b])) for a, b in combinations(profiles, 2))
    rows = [(*c.rate, *c.snr_db, c.below.label, c.above.label, _place(c, profiles)) for c in found if c and c.is_clear]
    columns = ["rate", "rate_stderr", "snr_db", "stderr_db", "better_below", "better_above", "place"]
    return pd.DataFrame(rows, columns=columns).sort_values(["place", "rate"], ignore_index=True)


def _place(found: Crossing, rivals: Iterable[Series]) -> int:
    """One more than the curves that clearly need less SNR there."""
    rate, others = found.rate.value, [each for each in rivals if each not in (found.below, found.above)]
    own = found.below.required_snr(rate)
    gaps = [each.required_snr(rate).minus(own) for each in others]
    past = sum(each.is_past(rate) and each.snrs[0] < found.snr_db.value for each in others)
    return 1 + past + sum(gap.value < 0 and gap.is_significant for gap in gaps)
