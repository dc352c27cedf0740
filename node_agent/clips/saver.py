"""What a node does with each epoch when it is asked to save the IQ of its emissions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from bandwatch.errors import Fault, InputError
from bandwatch.messages import Profile, Report
from bandwatch.settings import Settings
from node_agent.clips.cutting import ClipCutter
from node_agent.clips.store import ClipStore
from sdr.source import Iq, Tuning


class ClipSaver:
    """A cutter for each capture, and one store. Use it as a context manager."""

    def __init__(self, settings: Settings) -> None:
        if not settings.search.enabled:
            raise InputError("--save-iq-mb needs the search, which is off", "drop --no-search")
        self._settings = settings
        self._store = ClipStore(settings.node.folder / "iq", settings.search.save_iq_mb * 1e6)
        self._cutters: dict[Profile, tuple[ClipCutter, Tuning]] = {}

    def __enter__(self) -> Self:
        self._store.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        for cutter, tuning in self._cutters.values():
            for clip in cutter.flush():
                self._store.put(clip, tuning)
        self._store.__exit__()

    def add(self, iq: Iq, reports: Sequence[Report], tuning: Tuning) -> None:
        """One epoch, with the reports that were made of it."""
        profile = reports[0].sensing
        view = next((report.view for report in reports if report.view), None)
        cutter, known = self._cutters.get(profile) or (ClipCutter(self._settings, profile), tuning)
        # A hopping radio's own tuning is that of its start.
        tuning = replace(tuning, centre_hz=view.centre_hz) if view else known
        self._cutters[profile] = cutter, tuning
        for clip in cutter.add(reports[0].epoch, iq, view):
            self._store.put(clip, tuning)

    def problem(self) -> Fault | None:
        return self._store.fault
