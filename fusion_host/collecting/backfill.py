"""Reports for epochs that have closed, and the decisions that an outage left open.

The evidence waits in the log, not in memory, so an outage may be long and the host may restart.
"""

from dataclasses import replace

from bandwatch.deciding import Rule
from bandwatch.history.log import Log
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Report

_SCAN_EPOCHS = 500
# The reports that were on their way when a stretch ended still belong to it.
_TAIL_S = 60.0


def find_series(
    log: Log, report: Report, known: list[Series], *, fits_present: bool
) -> Series | None:
    """The stretch of history that an old report belongs to, if one has room for it.

    `known` is the channel's series, with the present one first. `fits_present` is false for a
    report that cannot be of the present stretch, such as one dated after now.
    """
    present, start_s = known[0], report.sensing.start_s(report.epoch)
    alike = [series for series in known if series.profile == report.sensing]
    free = [
        series
        for series in alike
        if (fits_present or series is not present) and log.holds(series, report) is None
    ]
    if len(known) == 1 or not free:
        return next(iter(free), None)
    firsts = {series: log.first_decision(series) for series in known}
    begun = [s for s in alike if (first := firsts[s]) is not None and first <= report.epoch]
    tail = report.sensing == present.profile
    for series in free:
        end_s = series.profile.end_s((series.next_epoch or 0) - 1) + (_TAIL_S if tail else 0)
        if series in begun and (series is present or start_s < end_s):
            return series
    if not fits_present or free[0] is not alike[0]:
        return None
    # Settings that were only interrupted get their time decided, though others decided it too.
    if tail and begun:
        return free[0]
    others = [series for series in known if series not in alike]
    taken = any(log.is_decided(series, series.profile.epoch_at(start_s)) for series in others)
    since = firsts[present]
    before_present = tail or (since is not None and start_s < present.profile.start_s(since))
    return free[0] if before_present and not taken else None


def settle(log: Log, rule: Rule, series: Series, before_s: float, budget: int) -> list[Outcome]:
    """Decide the unsettled epochs that end by `before_s`, reading about `budget` rows.

    An epoch with no report gets no row: nothing shows that its time ever passed.
    """
    start, stop = max(series.unsettled.start, series.first_epoch), series.unsettled.stop
    if series.profile.end_s(start) > before_s:
        return []
    epochs = log.reported_epochs(series, range(start, stop), _SCAN_EPOCHS)
    outcomes = []
    for epoch in epochs:
        if budget <= 0 or series.profile.end_s(epoch) > before_s:
            break
        start = epoch + 1
        if not log.is_decided(series, epoch):
            outcome = conclude(rule, series, epoch, log.evidence(series, epoch))
            if outcome.decision.state != "unknown":
                decision = outcome.decision.model_copy(update={"backfilled": True})
                outcome = replace(outcome, decision=decision)
            outcomes.append(outcome)
            budget -= 1 + len(outcome.reports)
    else:
        start = start if len(epochs) == _SCAN_EPOCHS else stop
    series.unsettled = range(start, stop)
    return outcomes
