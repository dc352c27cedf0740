"""A report of occupancy on a month's log, beside one on a tenth of that."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from bandwatch.units import DAY_S
from bandwatch_tools.occupancy import occupancy
from benchmarks import month
from benchmarks.rows import Row, row


def measure(days: float = 30) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path, until_s = Path(folder, "month.db"), 1_800_057_600
        # The last day also has reports, which cost more to read, so it is left out of both.
        month.build(path, until_s + DAY_S, days + 1)

        def cost_s(span_days: float) -> float:
            start_s = time.process_time()
            list(occupancy(path, by="hour", since_s=until_s - span_days * DAY_S, until_s=until_s))
            return time.process_time() - start_s

        cost_s(0.1)
        short_s, long_s = cost_s(days / 10), cost_s(days)
        tracemalloc.start()
        cost_s(days)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return [
        row(f"report by hour on {days:g} days of one channel", long_s, "s"),
        row("the same over one on a tenth of the time", long_s / short_s, "x", "<= 11"),
        row("most memory that it takes", peak_bytes / 1e6, "MB"),
    ]
