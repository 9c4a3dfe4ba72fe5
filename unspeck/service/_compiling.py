"""Compiles in a child process while streams are running.

Much of numba's compiler is Python. In the worker's own process it would hold the GIL for seconds, at the cost of the
running streams' frames. The child fills the cache on disk, from which the worker loads in a moment.
"""

import os
import subprocess
import sys
import threading
from typing import Any

import msgspec
from numba.core import event

from unspeck.service._messages import Job, Readiness
from unspeck.service._warming import warm


class _NotCached(Exception):
    pass


class _Veto(event.Listener):
    """Stops the thread that made it from compiling."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, _: Any) -> None:
        pass


def warm_aside(job: Job, stopping: threading.Event) -> Readiness:
    try:
        with event.install_listener("numba:compile", _Veto()):
            return warm(job)
    except _NotCached:
        command = [sys.executable, "-P", "-m", __name__, msgspec.json.encode(job).decode()]
    # If the child fails, so does `warm` below, with the reason.
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as child:
        while child.poll() is None:
            if stopping.wait(0.05):
                child.kill()
                return Readiness(job, error="the worker has stopped")
    return warm(job)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(5)
    warm(msgspec.json.decode(sys.argv[1], type=Job))
