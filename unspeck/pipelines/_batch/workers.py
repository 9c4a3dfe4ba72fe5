"""Where tasks run: processes of this machine, or a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import resource_tracker
from typing import Any, Protocol

from unspeck._errors import UnspeckError, import_extra

LOCAL_CLUSTER = "local"
_CONNECT_SECONDS = 10


class Workers(Protocol):
    def capacity(self) -> int:
        """How many tasks to have submitted at a time."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None:
        """Without waiting for running tasks."""


class Processes:
    """When one of them dies, all running tasks fail with BrokenProcessPool, and later ones get new processes."""

    def __init__(self, count: int, prepare: Callable[[], None] | None) -> None:
        self._count, self._prepare = count, prepare
        self._strangers = set(multiprocessing.active_children())
        self._pool = self._new_pool()

    def capacity(self) -> int:
        return self._count

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with _children_deaf_to_ctrl_c():
            try:
                return self._pool.submit(function, *arguments)
            except BrokenProcessPool:
                self._pool.shutdown()
                self._pool = self._new_pool()
                return self._pool.submit(function, *arguments)

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._strangers:
            process.kill()
        self._pool.shutdown(cancel_futures=True)

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _start_worker, (self._prepare,))


@contextlib.contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal signals every process of a command. Those started in this block leave it to their parent."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(prepare: Callable[[], None] | None) -> None:
    """A worker must not outlive its parent, even one that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if prepare:
        prepare()


class Cluster:
    """Dask itself runs a dead worker's tasks again."""

    def __init__(self, address: str, count: int, notify: Callable[[str], None]) -> None:
        distributed = import_extra("distributed", "dask")
        for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # failures come back as results
        self._address, self._stack = address, contextlib.ExitStack()
        target: Any = address
        if address == LOCAL_CLUSTER:
            with _children_deaf_to_ctrl_c():
                target = distributed.LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                self._stack.enter_context(target)
        try:
            self._client = self._stack.enter_context(
                distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError, TypeError):
            self._stack.close()
            raise UnspeckError(f"no Dask scheduler answers at {address}; give tcp://HOST:PORT, or local") from None
        self._executor = self._client.get_executor(pure=False)
        if not self._client.nthreads():
            notify(f"The scheduler at {address} has no workers yet; waiting for one.")

    def capacity(self) -> int:
        """Twice the cluster's threads, so that no worker waits for this process."""
        try:
            return max(2, 2 * sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError):  # the last is how a closed client answers
            raise UnspeckError(f"lost the Dask scheduler at {self._address}; run the same command to resume") from None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._stack.close()
