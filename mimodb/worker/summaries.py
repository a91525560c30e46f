"""Bringing points' estimates, such as their capacities, up to date with their raw results.

A point is one experiment at one SNR. It is simulated in blocks of samples, and a block's raw result is its tally. A
point is stale while its estimates are older than its tallies. A `scope` limits the work to some of the points.
"""

from mimodb.errors import note
from mimodb.options.names import KINDS
from mimodb.spec.records import Estimates, StalePoint
from mimodb.store import estimates
from mimodb.store.connection import Store
from mimodb.store.queue import Scope
from mimodb.worker.jobs import Summarise

POINTS_PER_JOB = 64
_BLOCKS_PER_JOB = 500  # the most blocks in a job that has several points
_MOST_BLOCKS_SENT = 4000  # A point with more blocks is not sent to another process.


def stale_points(store: Store, only_due: bool = False, scope: Scope | None = None) -> set[int]:
    """Return the ids of the points in `scope` whose estimates are out of date, if this release knows their kind.

    With `only_due`, an unfinished point counts only when its blocks have grown fourfold since its last estimates.
    """
    stale = set(estimates.stale_points(store, list(KINDS), only_due))
    return stale.intersection(scope.point_ids) if scope else stale


def summary_job(store: Store, ids: set[int]) -> Summarise:
    """Remove some points from `ids`, and return a job that computes their estimates.

    A point that is too large to send to another process is not put in the job. Its tallies are streamed, and its
    estimates are computed and saved, during this call.
    """
    chosen = sorted(ids)[:POINTS_PER_JOB]
    blocks = 0
    points = list[StalePoint]()
    postponed = set()
    for point in estimates.stale_details(store, chosen):
        if point.blocks > _MOST_BLOCKS_SENT:
            job = Summarise([point], [estimates.stream_tallies(store, point.point_id, point.last_block)])
            save(store, job, job({}))
        elif points and blocks + point.blocks > _BLOCKS_PER_JOB:
            postponed.add(point.point_id)
        else:
            points.append(point)
            blocks += point.blocks
    job = Summarise(points, estimates.tallies_of(store, points))
    ids -= set(chosen) - postponed
    return job


def save(store: Store, job: Summarise, result: tuple[list[Estimates], list[str]]) -> None:
    """Store the estimates that a job has computed, and show each of its warnings once."""
    point_estimates, messages = result
    if job.points:
        estimates.save(store, list(zip(job.points, point_estimates, strict=True)))
    for message in dict.fromkeys(messages):
        note(message)


def refresh(store: Store, only_due: bool = False, scope: Scope | None = None) -> None:
    """Bring the estimates of all `stale_points` up to date, computing them in this process."""
    ids = stale_points(store, only_due, scope)
    while ids:
        job = summary_job(store, ids)
        save(store, job, job({}))
