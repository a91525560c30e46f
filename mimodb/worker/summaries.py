"""Bringing points' estimates up to date with their tallies."""

from mimodb.errors import note
from mimodb.options.names import KINDS
from mimodb.spec.records import Estimates, StalePoint
from mimodb.store import estimates
from mimodb.store.connection import Store
from mimodb.store.queue import Scope
from mimodb.worker.jobs import Summarise

POINTS_PER_JOB = 64
_BLOCKS_PER_JOB, _MOST_BLOCKS_SENT = 500, 4000


def stale_points(store: Store, only_due: bool = False, scope: Scope | None = None) -> set[int]:
    """Of the kinds that this release knows."""
    stale = set(estimates.stale_points(store, list(KINDS), only_due))
    return stale.intersection(scope.point_ids) if scope else stale


def summary_job(store: Store, ids: set[int]) -> Summarise:
    """Take some points out of `ids`. Those too large to send to another process are streamed here and now."""
    chosen, blocks = sorted(ids)[:POINTS_PER_JOB], 0
    points, postponed = list[StalePoint](), set()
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
    if job.points:
        estimates.save(store, list(zip(job.points, result[0], strict=True)))
    for message in dict.fromkeys(result[1]):
        note(message)


def refresh(store: Store, only_due: bool = False, scope: Scope | None = None) -> None:
    """Summarise every stale point in this process."""
    ids = stale_points(store, only_due, scope)
    while ids:
        job = summary_job(store, ids)
        save(store, job, job({}))
