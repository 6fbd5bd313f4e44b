"""Doing whatever a batch folder still lacks."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Any

from gpumf import progress
from gpumf.io.fits_files import split_hdu
from gpumf.survey.entries import Entry
from gpumf.survey.fingerprints import Fingerprints
from gpumf.survey.jobs import Cut, Job, Outcome, Result
from gpumf.survey.mosaic import Mosaic
from gpumf.survey.store import Store

# Failures that are told as they happen. All are in the table of fields.
FAILURES_TOLD = 10


class Run:
    """The fields that are missing from ``store``, failed there, or have changed since."""

    def __init__(
        self, entries: Sequence[Entry], prints: Fingerprints, store: Store, tile: int | None
    ) -> None:
        self._entries, self._prints, self._store = entries, prints, store
        self._mosaics: dict[int, Mosaic] = {}
        self._done = self._failures = 0
        self.waiting: deque[Job] = deque()
        finished = store.finished()
        stale = [n for n, entry in enumerate(entries) if finished.get(entry.name) != prints.of(entry)]
        self.total = len(stale)
        for number in stale:
            entry = entries[number]
            if fault := prints.fault(entry):
                self._finish(number, Result(fault))
                continue
            files = tuple(str(split_hdu(path)[0] if path[-1] == "]" else path) for path in entry.files())
            self.waiting.append(Job(number, _plain(entry.data), _plain(entry.options), files, tile))
        store.commit()

    def complete(self, connect: Callable[[], AbstractContextManager[Any]]) -> None:
        """Search them, on the client that ``connect`` gives if there are any."""
        if not self.waiting:
            return
        from gpumf.survey.dispatch import Dispatcher

        with connect() as client:
            outcomes = Dispatcher(client, self.waiting).outcomes()
            try:
                for task in outcomes:
                    for job, outcome in task:
                        self._take(job, outcome)
                    self._store.commit()
                    progress.advance("fields", self._done, self.total)
                    _import_for_tables()
            finally:
                outcomes.close()

    def _take(self, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Cut):
            entry = self._entries[job.number]
            self._mosaics[job.number] = Mosaic(job, outcome, entry.name, self._prints.of(entry), self._store)
        elif job.box is None:
            self._finish(job.number, outcome)
            return
        elif job.number not in self._mosaics:
            return  # another of its tiles has failed
        else:
            self._mosaics[job.number].take(job, outcome)
        step = self._mosaics[job.number].step()
        if isinstance(step, Result):
            del self._mosaics[job.number]
            while self.waiting and self.waiting[0].number == job.number:
                self.waiting.popleft()
            self._finish(job.number, step)
        else:
            self.waiting.extendleft(reversed(step))

    def _finish(self, number: int, result: Result) -> None:
        entry = self._entries[number]
        self._store.put(entry.name, "", self._prints.of(entry), result)
        self._done += 1
        self._failures += bool(result.error)
        if result.error and self._failures <= FAILURES_TOLD:
            progress.notice(f"field {entry.name} failed: {result.error}")


@cache
def _import_for_tables() -> None:
    """Writing the tables needs these, and at the end the other cores would stand idle while they load."""
    for name in ("scipy.spatial", "astropy.io.misc.yaml", "pyarrow.parquet"):
        import_module(name)


def _plain(value: Any) -> Any:
    """``value`` with its paths as ordinary text."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, tuple) and any(isinstance(each, str) for each in value):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, str) else value
