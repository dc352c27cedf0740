"""A report of occupancy as one HTML page, with no script and nothing to fetch."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from bandwatch import __version__
from bandwatch.errors import StorageError
from bandwatch_tools.occupancy import words
from bandwatch_tools.occupancy.report import Occupancy
from bandwatch_tools.rates import percent

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Spectrum occupancy</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark; font: 14px/1.45 system-ui, sans-serif }
body { max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
p { max-width: 50rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap }
tr { border-bottom: 1px solid #8884 }
th:first-child, td:first-child { text-align: left }
.band { font-weight: bold; background: #8882 }
svg { display: block; width: 100%; min-width: 14rem; height: 2rem }
.seen { fill: #8883 } .used { fill: #d9480f }
</style>
<h1>Spectrum occupancy</h1>
"""
_HEADINGS = ("occupancy", "95% interval", "observed", "busy hour")


def write_page(rows: Iterable[Occupancy], path: Path, over_db: int | None) -> None:
    """Replace the file once all is written."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".part-") as folder:
            body, whole = Path(folder, "body"), Path(folder, "page")
            first_s, last_s, bands = float("inf"), 0.0, []
            with body.open("w", encoding="utf-8") as file:
                for _, group in itertools.groupby(rows, lambda row: (row.kind, row.name)):
                    *periods, total = group
                    file.write(_row(total, periods) + "\n")
                    spans = periods or [total]
                    first_s, last_s = min(first_s, spans[0].start_s), max(last_s, spans[-1].end_s)
                    bands += [_band_table(total, periods)] if total.kind == "band" else []
            with whole.open("w", encoding="utf-8") as file, body.open(encoding="utf-8") as lines:
                file.write(_HEAD + _method(over_db))
                file.writelines(_table(lines, first_s, last_s) if last_s else ["<p>No decisions."])
                file.writelines(bands)
            whole.replace(path)
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror}", "choose another place"
        ) from error


def _method(over_db: int | None) -> str:
    counted = (
        f"stood at least {over_db} dB over the noise"
        if over_db
        else "was detected, less the false alarms that noise should give"
    )
    return (
        f"<p>Occupancy is the share of the time observed in which a transmitter {counted}. A "
        "band's figures are means over its channels. Times are in UTC. This report was made by "
        f"Bandwatch {__version__}, and claims no conformance to a standard.</p>\n"
    )


def _table(lines: Iterable[str], first_s: float, last_s: float) -> Iterator[str]:
    yield (
        f"<p>Each chart runs from {words.hour(first_s)} to {words.hour(last_s)}, and from 0 to "
        "100%. It is blank where nothing was observed.</p>\n"
    )
    yield _table_head("channel or band", *_HEADINGS, "over time")
    # The charts share one axis, whose ends are known only now.
    view = f'<svg viewBox="{first_s / 3600:.0f} 0 {(last_s - first_s) / 3600:.0f} 100"'
    yield from (line.replace("<svg", view) for line in lines)
    yield "</table>\n"


def _table_head(*headings: str) -> str:
    return f"<table><tr>{''.join(f'<th scope=col>{each}' for each in headings)}\n"


def _cells(row: Occupancy) -> str:
    texts = percent(row.occupancy), words.interval(row), words.duration(row.observed_s)
    return "".join(f"<td>{text}" for text in (*texts, words.busy_hour(row)))


def _row(total: Occupancy, periods: Sequence[Occupancy]) -> str:
    seen = [row for row in periods or [total] if row.occupancy is not None]
    chart = (
        '<svg preserveAspectRatio="none" aria-hidden="true">'
        f'<path class="seen" d="{_bars((row, 1.0) for row in seen)}"/>'
        f'<path class="used" d="{_bars((row, row.occupancy or 0) for row in seen)}"/></svg>'
    )
    name = escape(total.name) if total.kind == "channel" else f"band {escape(total.name)}"
    return f'<tr class="{total.kind}"><td>{name}{_cells(total)}<td>{chart}'


def _bars(shares: Iterable[tuple[Occupancy, float]]) -> str:
    """One outline, in hours and whole percent, that takes few bytes where nothing changes."""
    parts, end, height = [], None, 0
    for row, share in shares:
        start = round(row.start_s / 3600)
        if start != end:
            parts.append(f"{'' if end is None else f'H{end}V100z'}M{start} 100")
            height = 0
        if (new := round(100 * share)) != height:
            parts.append(f"H{start}V{100 - new}")
        end, height = round(row.end_s / 3600), new
    return "".join(parts) + ("" if end is None else f"H{end}V100z")


def _band_table(total: Occupancy, periods: Sequence[Occupancy]) -> str:
    rows = "".join(f"<tr><td>{words.period(row)}{_cells(row)}\n" for row in (*periods, total))
    return (
        f"<h2>Band {escape(total.name)}</h2>\n{_table_head('period', *_HEADINGS)}{rows}</table>\n"
    )
