"""A new installation compiles on two cores: the planner what its trials need, and a child the rest meanwhile."""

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

_VECTORS = 2


def _is_tried_early(job: Trial) -> tuple[bool, bool]:
    demodulator = parse(job.demodulator)
    return demodulator.has_uneven_cost, demodulator.family in ("Optimum", "Bound")


def _jobs(orders: Sequence[Order]) -> list[Trial]:
    points = {(order.point.curve.demodulator, order.point.curve.link): order.point for order in orders}
    jobs = [
        Trial(ergodic_rate, name, link, (point.snr_db, _VECTORS), 0)
        for (name, link), point in points.items()
        if not point.curve.has_plugin
    ]
    return sorted(jobs, key=_is_tried_early)


@contextmanager
def warming(orders: Sequence[Order], load: Loader) -> Iterator[None]:
    if is_kept(equivocate) or available_cores() < 2 or not (jobs := _jobs(orders)):
        yield
        return
    child, assets = Child(), {digest: load(digest) for job in jobs for digest in job.digests}

    def work() -> None:
        with suppress(MimodbError):  # once the child is closed
            for job in jobs:
                child.run(job, {digest: assets[digest] for digest in job.digests})

    helper = threading.Thread(target=work, daemon=True)
    helper.start()
    try:
        yield
    finally:
        child.close(idle=False)
        helper.join()
        child.close(idle=True)
