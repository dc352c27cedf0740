"""Gathers the epochs that nodes may forget into few messages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bandwatch.errors import Fault
from bandwatch.messages import MAX_RECEIPT_RUNS, Receipt

RESEND_BUDGET_PER_S = 2000.0
"""Old reports a second, shared among all nodes, so that a backlog cannot crowd out live ones."""


class Receipts:
    """The receipts that the host owes, until the commit that makes them true."""

    def __init__(self) -> None:
        self._epochs: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        self._refused: dict[tuple[str, str], Fault] = {}

    def __len__(self) -> int:
        return len(self._epochs)

    def add(self, node: str, channel: str, epoch: int, refused: Fault | None = None) -> None:
        self._epochs[node, channel].append(epoch)
        if refused:
            self._refused[node, channel] = refused

    def take(self) -> list[tuple[str, str, Receipt]]:
        """Each receipt with its node and channel. Call it only right after a commit."""
        per_s = round(max(RESEND_BUDGET_PER_S / max(len(self), 1), 0.1), 1)
        receipts = [
            (*pair, _receipt(runs, self._refused.get(pair), per_s))
            for pair, epochs in self._epochs.items()
            for runs in _in_runs(epochs)
        ]
        self._epochs.clear()
        self._refused.clear()
        return receipts


def _receipt(runs: tuple[tuple[int, int], ...], fault: Fault | None, per_s: float) -> Receipt:
    text = f"{fault.code}: {fault}"[:500] if fault else None
    return Receipt(epochs=runs, refused=text, fault=fault, resend_per_s=per_s)


def _in_runs(epochs: Iterable[int]) -> Iterator[tuple[tuple[int, int], ...]]:
    runs: list[tuple[int, int]] = []
    for epoch in sorted(epochs):
        if runs and epoch <= runs[-1][1] + 1:
            runs[-1] = (runs[-1][0], epoch)
        else:
            runs.append((epoch, epoch))
    for start in range(0, len(runs), MAX_RECEIPT_RUNS):
        yield tuple(runs[start : start + MAX_RECEIPT_RUNS])
