"""A job as another process runs it: a worker of Dask's, or a local one."""

import json
import os
import queue
import signal
import sys
import threading
import warnings
from typing import Any, TypedDict

from cytojax.errors import CytojaxError, CytojaxWarning
from cytojax.runs.member import Job, run_member
from cytojax.runs.process import dedicate_process


class Outcome(TypedDict):
    """What a job could not put in the store: why it broke off, if it did, and its warnings."""

    failure: str
    warnings: list[str]


def run_job(fields: dict[str, Any]) -> Outcome:
    failure = ""
    with warnings.catch_warnings(record=True, action="always", category=CytojaxWarning) as caught:
        try:
            run_member(Job(**fields))
        except Exception as error:  # Whatever befalls one member, the others go on.
            failure = explain(error)
    return Outcome(failure=failure, warnings=list(dict.fromkeys(str(entry.message) for entry in caught)))


def explain(error: BaseException) -> str:
    if isinstance(error, CytojaxError):
        return str(error)
    if isinstance(error, OSError):
        return (
            f"Cannot write {error.filename or 'the results'} ({error.strerror or error}). What was saved is "
            "safe: make room or mend the cause, and go on with --resume."
        )
    return f"{type(error).__name__}: {error}"


def serve() -> None:
    """Be a local worker: read jobs and write their outcomes, as lines of JSON."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            jobs.put(line)
        # The pipe closes when the run ends, also by a kill. Leaving at any moment is safe.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    dedicate_process()
    while True:
        print(json.dumps(run_job(json.loads(jobs.get()))), file=replies, flush=True)
