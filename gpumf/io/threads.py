"""Sharing the reading and binning of a long list among threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gpumf.stats.workers import cores

# Reading and binning are bound by memory, so more threads than this gain nothing.
MAX_THREADS = 4


def in_threads(work: Callable[[int], Any], starts: range) -> Iterator[Any]:
    """The results of ``work`` in order, with only a few waiting at a time. NumPy lets go of the GIL."""
    threads = min(cores(), MAX_THREADS, len(starts))
    if threads < 2:
        yield from map(work, starts)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting = [pool.submit(work, start) for start in starts[: 2 * threads]]
        for number in range(len(starts)):
            yield waiting.pop(0).result()
            if number + 2 * threads < len(starts):
                waiting.append(pool.submit(work, starts[number + 2 * threads]))
