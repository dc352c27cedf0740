"""Gathers the epochs that nodes may forget into few messages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bandwatch.emissions.sightings import MAX_SIGHTINGS
from bandwatch.errors import Fault
from bandwatch.messages import MAX_BATCH_CHANNELS, MAX_RECEIPT_RUNS, Receipt, Report

RESEND_BUDGET_PER_S = 2000.0
"""Old reports a second, shared among all nodes, so that a backlog cannot crowd out live ones."""


class Receipts:
    """The receipts that the host owes, until the commit that makes them true."""

    def __init__(self) -> None:
        self._epochs: defaultdict[tuple[str, str], dict[int | None, list[int]]] = defaultdict(dict)
        self._faults: dict[tuple[str, str], Fault] = {}
        self._greeted: dict[str, str] = {}
        self.batching: set[str] = set()
        """The nodes that send batches, and so take one receipt for many channels."""

    def __len__(self) -> int:
        return len(self._epochs)

    def add(self, report: Report) -> None:
        self._epochs[report.node, report.channel].setdefault(report.stamp, []).append(report.epoch)

    def explain(self, report: Report, fault: Fault) -> None:
        """Tell the node why its report is not used, with or without a receipt for it."""
        self._epochs[report.node, report.channel].setdefault(report.stamp, [])
        self._faults[report.node, report.channel] = fault

    def greet(self, node: str, channel: str) -> None:
        """Tell a node what this host takes, before its first report."""
        self._greeted[node] = channel

    def take_greetings(self) -> list[tuple[str, str, Receipt]]:
        """As `take`, but these confirm nothing, and so need not wait for a commit."""
        greeted, self._greeted = self._greeted, {}
        per_s = _share_per_s(len(self) + len(greeted))
        return [(node, name, _receipt((), None, None, per_s)) for node, name in greeted.items()]

    def take(self) -> list[tuple[str, str, Receipt]]:
        """Each receipt with its node and channel. Call it only right after a commit."""
        per_s = _share_per_s(len(self))
        alike: defaultdict[tuple[str, str | None, Receipt], list[str]] = defaultdict(list)
        for (node, channel), stamps in self._epochs.items():
            fault, alone = self._faults.get((node, channel)), node not in self.batching
            for stamp, epochs in stamps.items():
                for runs in _in_runs(epochs):
                    receipt = _receipt(runs, stamp, fault, per_s)
                    alike[node, channel if alone else None, receipt].append(channel)
        receipts = []
        for (node, _, receipt), channels in alike.items():
            for start in range(0, len(channels), MAX_BATCH_CHANNELS):
                channel, *also = channels[start : start + MAX_BATCH_CHANNELS]
                whole = receipt.model_copy(update={"also": tuple(also)}) if also else receipt
                receipts.append((node, channel, whole))
        self._epochs.clear()
        self._faults.clear()
        return receipts


def _share_per_s(receipts: int) -> float:
    return round(max(RESEND_BUDGET_PER_S / max(receipts, 1), 0.1), 1)


def _receipt(
    runs: tuple[tuple[int, int], ...], stamp: int | None, fault: Fault | None, per_s: float
) -> Receipt:
    text = f"{fault.code}: {fault}"[:500] if fault else None
    return Receipt(
        epochs=runs,
        stamp=stamp,
        refused=text,
        fault=fault,
        resend_per_s=per_s,
        max_sightings=MAX_SIGHTINGS,
    )


def _in_runs(epochs: Iterable[int]) -> Iterator[tuple[tuple[int, int], ...]]:
    runs: list[tuple[int, int]] = []
    for epoch in sorted(epochs):
        if runs and epoch <= runs[-1][1] + 1:
            runs[-1] = (runs[-1][0], epoch)
        else:
            runs.append((epoch, epoch))
    for start in range(0, max(len(runs), 1), MAX_RECEIPT_RUNS):
        yield tuple(runs[start : start + MAX_RECEIPT_RUNS])
