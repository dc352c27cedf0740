"""What goes wrong with which emulated radio, and when."""

import difflib
import math
import threading
from dataclasses import dataclass, replace

from bandwatch.errors import InputError
from bandwatch.quantities import COUNT, DECIBELS, SECONDS

KINDS = ("stall", "header-only", "disconnect", "loss", "dead", "clipping", "gain", "silence")
CLEAR = "clear"
MAX_FAULTS = 1000
_LIMITS = {"node": (1, 1000), "at": (0, 1e9), "for": (0, 1e9), "db": (-100, 100)}
_DEFAULT_DURATION_S = {"disconnect": 0.0, "loss": 0.1}
_DEFAULT_GAIN_DB = 3.0
# An ended fault is kept for as long as an epoch that it touched could still be on its way.
_KEEP_S = 3600.0


@dataclass(frozen=True)
class Injection:
    """One fault that the emulator is asked to show, with its node and its time."""

    kind: str
    node: int | None
    """Counted from 1. None means every node."""
    start_s: float
    end_s: float
    gain_db: float


def parse_fault(text: str) -> Injection:
    """Read `KIND[,node=N][,at=S][,for=S][,db=DB]`. Its times count from zero."""
    kind, *pairs = text.lower().replace(",", " ").split() or [""]
    if kind not in (*KINDS, CLEAR):
        close = difflib.get_close_matches(kind[:20], KINDS, 1)
        hint = f"did you mean {close[0]}?" if close else f"give {', '.join(KINDS)} or {CLEAR}"
        raise InputError(f"there is no fault {kind[:40]!r}", f"{hint}")
    values = dict(map(_parse_value, pairs))
    if len(values) < len(pairs):
        raise InputError(f"the fault {text[:80]!r} gives a value twice", "repeat the fault instead")
    if "db" in values and kind != "gain":
        raise InputError(f"db= belongs to the gain fault, not to {kind}")
    if "node" in values and kind == "silence":
        raise InputError("silence switches the source off for every node", "leave out node=")
    at_s = values.get("at", 0.0)
    for_s = values.get("for", _DEFAULT_DURATION_S.get(kind, math.inf))
    node = int(values["node"]) if "node" in values else None
    return Injection(kind, node, at_s, at_s + for_s, values.get("db", _DEFAULT_GAIN_DB))


def _parse_value(pair: str) -> tuple[str, float]:
    key, _, text = pair.partition("=")
    if key not in _LIMITS:
        raise InputError(f"a fault takes node=N, at=S, for=S and db=DB, not {pair[:40]!r}")
    low, high = _LIMITS[key]
    try:
        value = {"node": COUNT, "db": DECIBELS}.get(key, SECONDS).read(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(
            f"a fault's {key}= needs a number from {low} to {high:g}, not {text[:40]!r}"
        )
    return key, value


class Schedule:
    """The faults of one emulator, in Unix time. Any thread may add to it or read it."""

    def __init__(self, nodes: int, *, can_silence: bool) -> None:
        self._nodes, self._can_silence = nodes, can_silence
        self._faults: tuple[Injection, ...] = ()
        self._lock = threading.Lock()

    def add(self, fault: Injection, now_s: float) -> None:
        """Schedule a fault whose times count from `now_s`. `clear` ends those begun by its time."""
        if (fault.node or 1) > self._nodes:
            raise InputError(f"there is no node {fault.node}", f"they go from 1 to {self._nodes}")
        if fault.kind == "silence" and not self._can_silence:
            raise InputError(
                "a recording's source cannot be switched off",
                "nodes calibrate on its start, which plays when the first one connects",
            )
        start_s = now_s + fault.start_s
        with self._lock:
            faults = [f for f in self._faults if f.end_s > now_s - _KEEP_S]
            if fault.kind == CLEAR:
                faults = [piece for f in faults for piece in self._cleared(f, fault.node, start_s)]
            elif len(faults) < MAX_FAULTS:
                faults.append(replace(fault, start_s=start_s, end_s=now_s + fault.end_s))
            else:
                raise InputError(
                    f"the limit is {MAX_FAULTS} faults, each kept for an hour after it"
                )
            self._faults = tuple(faults)

    def _cleared(self, fault: Injection, node: int | None, at_s: float) -> list[Injection]:
        if not fault.start_s <= at_s < fault.end_s:
            return [fault]
        if node in (None, fault.node):
            return [replace(fault, end_s=at_s)]
        if fault.node is not None or fault.kind == "silence":
            return [fault]
        each = [replace(fault, node=n) for n in range(1, self._nodes + 1)]
        return [replace(f, end_s=at_s) if f.node == node else f for f in each]

    def during(self, node: int, start_s: float, end_s: float) -> list[Injection]:
        """The faults of a node that touch this stretch of time."""
        return [
            fault
            for fault in self._faults
            if fault.node in (None, node) and fault.start_s < end_s and start_s <= fault.end_s
        ]

    def is_silent(self, time_s: float) -> bool:
        return any(f.kind == "silence" and f.start_s <= time_s < f.end_s for f in self._faults)
