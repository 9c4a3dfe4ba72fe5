"""Runs serial kernels over bands of rows on a shared thread pool.

numba's own `parallel=True` aborts the process when two streams call it at once, under its default threading layer.
"""

import contextlib
import contextvars
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_LEAST_ROWS = 48  # below this, handing a band over costs more than it saves
_threads = contextvars.ContextVar("threads", default=1)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return _threads.get()


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, because threads do not survive a fork."""
    return ThreadPoolExecutor(max(available_cores(), 2), thread_name_prefix="unspeck-band")


def in_bands(kernel: Callable[..., Any], rows: int, *arguments: Any, least: int = _LEAST_ROWS) -> list[Any]:
    """Call `kernel(top, bottom, *arguments)` over bands of at least `least` rows, and return the results in order."""
    count = min(_threads.get(), rows // least)
    if count <= 1:
        return [kernel(0, rows, *arguments)]
    first, *others = itertools.pairwise(rows * band // count for band in range(count + 1))
    futures = [_pool(os.getpid()).submit(kernel, *band, *arguments) for band in others]
    results = [kernel(*first, *arguments)]
    for band, future in zip(others, futures, strict=True):
        # When other streams keep the pool busy, doing the work here beats waiting.
        results.append(kernel(*band, *arguments) if future.cancel() else future.result())
    return results
