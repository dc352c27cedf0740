"""A replay's log. Events and emissions come from one even if none is kept, as a host's do."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from bandwatch.emissions.omissions import Refusals
from bandwatch.errors import InputError, StorageError
from bandwatch.history.log import Log
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome
from bandwatch.settings import Settings
from bandwatch_tools.arguments import FilePath, as_path

_COMMIT_OUTCOMES = 1000

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def kept_or_scratch(db: FilePath | None) -> Iterator[Path]:
    """The path of the log to keep, or else of one that is deleted afterwards."""
    if db is not None:
        yield as_path(db)
        return
    try:
        scratch = tempfile.TemporaryDirectory(prefix="bandwatch-replay-")
    except OSError as error:
        raise StorageError(f"cannot make a temporary folder: {error}", "set TMPDIR") from error
    with scratch as folder:
        yield Path(folder, "replay.db")


@contextlib.contextmanager
def logging_to(
    path: Path, settings: Settings, centre_hz: float | None
) -> Iterator[Callable[[Outcome], None]]:
    """Gives a function that logs an outcome. Emissions' offsets count from `centre_hz`."""
    if path.exists():
        raise InputError(f"{path} exists, and a replay writes a new log", "give another --db")
    waiting: list[Outcome] = []

    def keep(outcome: Outcome) -> None:
        # An epoch's channels go in together, since its emissions may start an event in any.
        if len(waiting) >= _COMMIT_OUTCOMES and outcome.decision.epoch > waiting[-1].decision.epoch:
            recorder.record(waiting)
            recorder.emissions.news.clear()
            waiting.clear()
        waiting.append(outcome)

    with Log(path, "replay") as log:
        recorder = Recorder(settings, log)
        recorder.emissions.centre_hz = centre_hz
        try:
            yield keep
        finally:
            recorder.record(waiting)
            recorder.finish()
        refusals = Refusals()
        refusals.add(recorder.emissions.take_refused(), 0)
        if fault := refusals.fault(0):
            _log.warning("%s", fault)
