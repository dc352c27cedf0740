"""Reports for epochs that have closed, and the decisions that an outage left open.

The evidence waits in the log, not in memory, so an outage may be long and the host may restart.
"""

from dataclasses import replace

from bandwatch.deciding import Rule
from bandwatch.history.log import Log
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Report
from fusion_host.intake.rejection import RejectedError

_SCAN_EPOCHS = 2000


def store_late(log: Log, series: Series, report: Report) -> None:
    """Stage a report as evidence for an undecided epoch, or raise why it is none."""
    epoch = report.epoch
    if epoch < series.first_epoch:
        raise RejectedError("too_old", f"the log no longer takes epoch {epoch}", final=True)
    decided = bool(log.decided(series, range(epoch, epoch + 1)))
    if not decided and not report.resent:
        # It gets no receipt, so a node with an outbox offers it again, as resent.
        raise _late(final=False)
    if not log.stage_report(series, report, late=decided):
        raise RejectedError("duplicate", f"epoch {epoch} is already in", final=True)
    if decided:
        raise _late(final=True)
    # Up to the live epochs, so that the log's numbers have no hole after an early start.
    series.unsettle(epoch, series.next_epoch or epoch + 1)


def _late(*, final: bool) -> RejectedError:
    return RejectedError(
        "late",
        "its epoch had closed",
        "if this goes on, check the node's clock or raise deadline_s",
        final=final,
    )


def settle(log: Log, rule: Rule, series: Series, before_s: float, budget: int) -> list[Outcome]:
    """Decide the unsettled epochs that end by `before_s`, reading about `budget` rows."""
    start, stop = max(series.unsettled.start, series.first_epoch), series.unsettled.stop
    if series.profile.start_s(start + 1) > before_s:
        return []
    scan = range(start, min(stop, start + _SCAN_EPOCHS))
    decided = log.decided(series, scan)
    outcomes = []
    for epoch in scan:
        if budget <= 0 or series.profile.start_s(epoch + 1) > before_s:
            break
        start = epoch + 1
        if epoch not in decided:
            outcome = conclude(rule, series, epoch, log.evidence(series, epoch))
            if outcome.decision.state != "unknown":
                decision = outcome.decision.model_copy(update={"backfilled": True})
                outcome = replace(outcome, decision=decision)
            outcomes.append(outcome)
            budget -= 1 + len(outcome.reports)
    series.unsettled = range(start, stop)
    return outcomes
