"""The main loop of a local computing process, which reads pickled jobs and writes pickled results.

A job is a callable. It takes its assets, which are the contents of the stored files that it needs, such as channels,
keyed by their digests (hashes).
"""

import os
import pickle
import queue
import signal
import threading
from typing import Any

from mimodb.errors import MimodbError
from mimodb.simd.notices import redirect
from mimodb.worker.jobs import Job


def serve() -> None:
    """Run the jobs that arrive on stdin and write their results to stdout, until the parent closes the pipe or dies.

    The assets of the last job that had any are kept, so that the parent need not send them again.
    """
    # The pipes move to new descriptors, so that a plug-in's use of stdin or stdout cannot corrupt the pickles.
    inbox = os.fdopen(os.dup(0), "rb")
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # Whatever a plug-in prints goes to stderr.
    jobs: queue.SimpleQueue[tuple[Job, dict[str, bytes]]] = queue.SimpleQueue()

    def listen() -> None:
        """Queue the incoming jobs, and end this process, even during a job, when the pipe closes.

        The pipe closes whenever the parent dies, whatever the cause.
        """
        try:
            while True:
                jobs.put(pickle.load(inbox))
        finally:
            os._exit(0)

    def send(message: Any) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    redirect(send)  # Notes about compiling go to the parent, which shows them.
    _die_with_parent()
    threading.Thread(target=listen, daemon=True).start()
    assets: dict[str, bytes] = {}
    try:
        outbox.write(b"ready\n")
        outbox.flush()
        while True:
            job, new_assets = jobs.get()
            if job.digests:
                assets = {digest: new_assets.get(digest) or assets[digest] for digest in job.digests}
            send(_result(job, assets))
    except BrokenPipeError:
        os._exit(0)


def _die_with_parent() -> None:
    """Have Linux send SIGKILL to this process when the parent's end of an otherwise unused pipe closes.

    The `listen` thread is not enough, because compiled code that holds the GIL would keep it from running.
    """
    if lifeline := os.environ.pop("MIMODB_LIFELINE", ""):
        import fcntl

        fcntl.fcntl(int(lifeline), fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(int(lifeline), fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(int(lifeline), fcntl.F_SETFL, os.O_ASYNC)


def _result(job: Job, assets: dict[str, bytes]) -> Any:
    """Run a job, and return its result or the MimodbError that it raised."""
    try:
        return job(assets)
    except MimodbError as error:
        return error
