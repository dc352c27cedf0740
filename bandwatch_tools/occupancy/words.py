"""How a report's figures are written for people."""

from datetime import UTC, datetime

from bandwatch_tools.occupancy.report import Occupancy
from bandwatch_tools.rates import percent

_LAST_DATE_S = 2.5e11


def hour(time_s: float) -> str:
    return f"{datetime.fromtimestamp(min(time_s, _LAST_DATE_S), UTC):%Y-%m-%d %H:%M}"


def period(row: Occupancy) -> str:
    start = hour(row.start_s)
    return {"hour": start, "day": start[:10], "all": "all"}[row.period]


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def interval(row: Occupancy) -> str:
    return "-" if row.low is None else f"{percent(row.low)} to {percent(row.high)}"


def busy_hour(row: Occupancy) -> str:
    if row.busy_hour_s is None or row.period == "hour":
        return "-"
    return f"{hour(row.busy_hour_s)} ({percent(row.busy_hour_occupancy)})"
