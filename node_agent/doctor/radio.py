"""Listen to the radio for a moment, as a node would."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bandwatch.errors import BandwatchError, Fault, InputError, SourceError
from bandwatch.hopping import HopPlan
from bandwatch.messages import Report
from bandwatch.settings import Settings
from bandwatch.units import format_hz
from node_agent.calibration.stored import CalibrationStore
from node_agent.doctor.finding import Finding, skipped
from node_agent.doctor.gain import Levels
from node_agent.doctor.hosts import named
from node_agent.sensing.hops import Sensors, open_radio, plan_for_radio
from node_agent.status import describe_plan
from sdr.listening import listening
from sdr.live.source import Delivery, LiveSource
from sdr.source import LATE_SAMPLES, STARTING, Block, Source, Tuning

# A loss is certain only after 2 s.
_LISTEN_S = 3.0
_PATIENCE_S = 20.0
_REPLUG = "check the radio's cable and power supply, and replug it"
_LIGHTEN = "lower --rate, or use a faster machine"
_MAX_CORE_SHARE = 0.7
# A full queue may shed a block or two before the reader has caught up with it.
_MAX_DROPPED_S = 0.05


class RadioCheck:
    """Checks the settings, the radio, its gain and its delivery of samples, in one listening."""

    def __init__(self, settings: Settings, node_running: bool) -> None:
        self.tuning: Tuning | None = None
        """What a calibration would be tied to, once that is certain."""
        self._settings, self._node_running = settings, node_running
        self.plan: HopPlan | None = None
        self._sensors: Sensors | None = None
        self._levels = Levels()
        self._reports: list[Report] = []
        self._heard_s = self._cpu_s = self._end_s = 0.0
        self._dropped_at_start_s = 0.0

    def run(self) -> Iterator[Finding]:
        try:
            source = open_radio(self._settings)
        except BandwatchError as error:
            yield Finding.failure("settings", error.fault, "correct --source")
            yield from skipped("needs a usable --source", "dongle", "gain", "samples")
            return
        yield self._fit_of_settings(source)
        if not isinstance(source, LiveSource):
            self.tuning = source.tuning
            yield from skipped("--source is not a real radio", "dongle", "gain", "samples")
        elif self._node_running:
            why = "the running node has the radio; stop it to check this"
            yield from skipped(why, "dongle", "gain", "samples")
        else:
            yield from self._hear(source)

    def _fit_of_settings(self, source: Source) -> Finding:
        try:
            plan = plan_for_radio(self._settings, source)
            captures = [sensor.capture for sensor in Sensors(self._settings, source, plan).all]
        except InputError as error:
            return Finding.failure("settings", error.fault, "correct the channels")
        self.plan = plan
        noise = " or ".join(sorted({capture.setup.noise for capture in captures}))
        return Finding(
            "settings",
            "ok",
            f"node {self._settings.node.id!r} watches {named([c.name for c in plan.channels])} in "
            f"epochs of {captures[0].profile.epoch_s:.3g} s, with the {noise} noise reference"
            + (f", {describe_plan(plan)}" if plan.hopping else ""),
        )

    def _hear(self, source: LiveSource) -> Iterator[Finding]:
        try:
            self._listen(source)
        except BandwatchError as error:
            fix = _LIGHTEN if source.delivery.dropped_s > self._dropped_at_start_s else _REPLUG
            yield Finding.failure("dongle", error.fault, fix)
        else:
            tuning = source.tuning
            gain = "" if tuning.gain_db is None else f", gain {tuning.gain_db:g} dB"
            centre = format_hz(tuning.centre_hz or self._settings.radio.centre_hz)
            if caution := tuning.caution:
                yield Finding("dongle", "warn", caution.cause, caution.fix)
            else:
                yield Finding("dongle", "ok", f"{tuning.radio} delivers at {centre}Hz{gain}")
        if not self._heard_s:
            yield from skipped("needs samples", "gain", "samples")
            return
        yield self._levels.finding(self._reports, bypassed=" direct-" in source.tuning.radio)
        if late := self._sensors and self._sensors.problem(few=True):
            yield Finding.failure("samples", late, _REPLUG)
        else:
            dropped_s = source.delivery.dropped_s - self._dropped_at_start_s
            delivery = replace(source.delivery, dropped_s=dropped_s)
            yield judge_delivery(delivery, self._heard_s, self._cpu_s)

    def _listen(self, source: LiveSource) -> None:
        """Raises the fault that cuts the listening short."""
        self._end_s = time.monotonic() + _PATIENCE_S

        def check(fault: Fault | None) -> None:
            if fault and fault.code not in (STARTING, LATE_SAMPLES):
                raise SourceError.of(fault)
            if time.monotonic() > self._end_s:
                cause = f"only {self._heard_s:.1f} s of samples came in {_PATIENCE_S:g} s"
                raise SourceError(f"{cause}: {fault}" if fault else cause)

        with listening(source, on_fault=check) as blocks:
            for block in blocks:
                self._take(source, block)
                if self._heard_s >= _LISTEN_S:
                    return
                check(None)
        raise SourceError(
            f"the samples ended after {self._heard_s:.1f} s", "keep the feeding program running"
        )

    def _take(self, source: LiveSource, block: Block) -> None:
        if self.tuning is None:
            self.tuning = source.tuning
            self._prepare(source)
        duration_s, starting = len(block.iq) / self.tuning.rate_hz, not self._reports
        self._heard_s += duration_s
        self._levels.add(block.iq)
        before_s = time.thread_time()
        for sensor, epoch, iq in self._sensors.epochs(block) if self._sensors else ():
            self._reports += sensor.measure(epoch, iq)
        self._cpu_s += time.thread_time() - before_s
        if starting and self._reports:
            # A node's first epoch costs it many times what the others do, so it is not judged.
            self._heard_s, self._cpu_s = duration_s, 0.0
            self._end_s = time.monotonic() + _PATIENCE_S
            self._dropped_at_start_s = source.delivery.dropped_s

    def _prepare(self, source: LiveSource) -> None:
        """Unfit settings and a damaged calibration have checks of their own."""
        if self.plan is None:
            return
        self._sensors = Sensors(self._settings, source, self.plan)
        store = CalibrationStore(self._settings.node.folder)
        for sensor in self._sensors.all:
            with suppress(InputError, OSError):
                if not sensor.noise_is_given and (stored := store.load(sensor.capture.setup)):
                    sensor.use(stored)


def judge_delivery(delivery: Delivery, heard_s: float, cpu_s: float) -> Finding:
    """`cpu_s` is what it took to sense `heard_s` of samples."""
    if delivery.outages:
        return Finding("samples", "fail", "the radio dropped out while it was read", _REPLUG)
    if delivery.lost_s > 0.02:
        return Finding(
            "samples",
            "fail",
            f"{delivery.lost_s:.2f} s of samples were lost on the way from the radio",
            "lower --rate, and give the dongle a USB port of its own, or rtl_tcp a wired network",
        )
    if delivery.dropped_s > _MAX_DROPPED_S:
        detail = f"this machine fell behind and dropped {delivery.dropped_s:.1f} s of samples"
        return Finding("samples", "fail", detail, _LIGHTEN)
    detail = f"none lost in {heard_s:.1f} s, and sensing takes {cpu_s / heard_s:.0%} of a core"
    if cpu_s > _MAX_CORE_SHARE * heard_s:
        return Finding("samples", "fail" if cpu_s > heard_s else "warn", detail, _LIGHTEN)
    return Finding("samples", "ok", detail)
