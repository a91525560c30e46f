"""How close max-log comes to the additions and minima that one core can do in registers alone."""

import numba
import numpy as np
from common import best_time, transmissions
from peers import NOISE_VAR, our_speed

from mimodb.simd import LANES, gather, minimum, scatter

ROUNDS = 50_000_000
OPERATIONS_A_CANDIDATE = 4  # two additions and two minima


@numba.njit
def add_and_compare(values: np.ndarray, rounds: int) -> None:
    step, a, b, c = gather(values, (0, 0)), gather(values, (0, 1)), gather(values, (0, 2)), gather(values, (0, 3))
    least_a, least_b, least_c = a, b, c
    for _ in range(rounds):
        a, b, c = a + step, b + step, c + step
        least_a, least_b, least_c = minimum(least_a, a), minimum(least_b, b), minimum(least_c, c)
    scatter(values, (0, 0), least_a + least_b + least_c)


def main() -> None:
    values = np.random.default_rng(0).random((LANES, 4), np.float32)
    peak = 6 * LANES * ROUNDS / best_time(lambda: add_and_compare(values.copy(), ROUNDS))
    print(f"peak: {peak / 1e9:.0f} G operations a second")
    for modulation, count in [("4qam", 200_000), ("8psk", 100_000)]:  # whose candidates are all enumerated
        y, h, points = transmissions(modulation, count, 4, 4, NOISE_VAR)
        rate = OPERATIONS_A_CANDIDATE * len(points) ** 4 * our_speed("maxlog", modulation, y, h)
        print(f"maxlog, 4x4 {modulation}: {rate / 1e9:.0f} G, or {rate / peak:.0%}")


if __name__ == "__main__":
    main()
