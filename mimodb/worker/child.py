"""The main loop of a local computing process: pickled jobs in, pickled results out."""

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
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a plug-in's prints go to stderr
    jobs: queue.SimpleQueue[tuple[Job, dict[str, bytes]]] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe closes when the parent dies, however it dies. This process then ends, even in mid-job."""
        try:
            while True:
                jobs.put(pickle.load(inbox))
        finally:
            os._exit(0)

    def send(message: Any) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    redirect(send)
    _die_with_parent()
    threading.Thread(target=listen, daemon=True).start()
    assets: dict[str, bytes] = {}
    try:
        outbox.write(b"ready\n")
        outbox.flush()
        while True:
            job, sent = jobs.get()
            if job.digests:
                assets = {digest: sent.get(digest) or assets[digest] for digest in job.digests}
            send(_result(job, assets))
    except BrokenPipeError:
        os._exit(0)


def _die_with_parent() -> None:
    """Compiled code that holds the GIL would keep `listen` from running, so the kernel does it too, where it can.

    It sends SIGKILL once the parent's end of an otherwise unused pipe closes.
    """
    if lifeline := os.environ.pop("MIMODB_LIFELINE", ""):
        import fcntl

        fcntl.fcntl(int(lifeline), fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(int(lifeline), fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(int(lifeline), fcntl.F_SETFL, os.O_ASYNC)


def _result(job: Job, assets: dict[str, bytes]) -> Any:
    try:
        return job(assets)
    except MimodbError as error:
        return error
