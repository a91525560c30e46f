"""Filling the cache of Numba's compiled kernels on a second core, when mimodb is newly installed.

Planning runs trials, which are short simulations, to estimate the cost of the requested work, the orders. While it
compiles the kernels that those need, a child process compiles the others by running tiny trials of its own.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.measure.entropy import equivocate
from mimodb.simd.cache import is_kept
from mimodb.simulation.trials import ergodic_rate
from mimodb.spec.records import Order
from mimodb.worker.executor import Loader
from mimodb.worker.jobs import Trial
from mimodb.worker.local import Child
from mimodb.worker.machine import available_cores

_VECTORS = 2  # A trial with this many vectors is enough to compile a demodulator's kernels.


def _compilation_order(job: Trial) -> tuple[bool, bool]:
    """Return a sort key that puts last the demodulators which the planner is likely to compile itself."""
    demodulator = parse(job.demodulator)
    return demodulator.has_uneven_cost, demodulator.family in ("Optimum", "Bound")


def _warm_up_jobs(orders: Sequence[Order]) -> list[Trial]:
    """Return a tiny trial for each built-in demodulator and link of the orders, in the order in which to run them."""
    points = {(order.point.curve.demodulator, order.point.curve.link): order.point for order in orders}
    jobs = [
        Trial(ergodic_rate, name, link, (point.snr_db, _VECTORS), 0)
        for (name, link), point in points.items()
        if not point.curve.has_plugin
    ]
    return sorted(jobs, key=_compilation_order)


@contextmanager
def warming(orders: Sequence[Order], load: Loader) -> Iterator[None]:
    """Compile the kernels of these orders in a child process for as long as the body runs.

    Do nothing if kernels have been cached before or cannot be cached, or if there is only one core. One common
    kernel, `equivocate`, stands for all in that check. `load` fetches stored files, such as channels, by their hash.
    """
    if is_kept(equivocate) or available_cores() < 2 or not (jobs := _warm_up_jobs(orders)):
        yield
        return
    child = Child()
    assets = {digest: load(digest) for job in jobs for digest in job.digests}

    def work() -> None:
        with suppress(MimodbError):  # `child.run` raises this error once the child is closed.
            for job in jobs:
                child.run(job, {digest: assets[digest] for digest in job.digests})

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        child.close(idle=False)
        thread.join()
        child.close(idle=True)
