"""The one way that commands print rows: as a table, JSON Lines or CSV."""

import csv
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from bandwatch.errors import InputError
from bandwatch.history.log.text import csv_cell
from bandwatch_cli.output import encodable, quiet_pipe

Format = Literal["table", "json", "csv"]
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Column:
    """One column of the table that people read. JSON and CSV hold every field of a row."""

    heading: str
    cell: Callable[[Row], object]
    width: int = 0
    """The least width, which keeps rows in line when they are printed as they come."""
    left: bool = False
    colour: Callable[[Row], str] | None = None
    """Gives the cell's ANSI colour code, for a terminal."""

    def text(self, row: Row) -> str:
        return encodable(str(self.cell(row)))

    def padded(self, text: str) -> str:
        return text.ljust(self.width) if self.left else text.rjust(self.width)


class Table:
    """Prints rows as they come, and keeps none. Every row must have the same fields."""

    def __init__(self, form: Format, columns: Sequence[Column]) -> None:
        self._form, self._columns = form, columns
        self._started = False
        self._coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        self._csv = csv.writer(sys.stdout, lineterminator="\n")

    def print(self, rows: Iterable[Row], fields: Iterable[str] | None = None) -> None:
        """Print more rows, and flush. Given the `fields`, even no rows get their headings."""
        with quiet_pipe():
            if fields is not None:
                self._start(fields)
            for row in rows:
                self._start(row)
                if self._form == "json":
                    print(json.dumps(row, allow_nan=False))
                elif self._form == "csv":
                    self._csv.writerow(map(_csv_value, row.values()))
                else:
                    _print_line(self._cell(column, row) for column in self._columns)
            sys.stdout.flush()

    def _start(self, fields: Iterable[str]) -> None:
        if self._started:
            return
        self._started = True
        if self._form == "csv":
            self._csv.writerow(fields)
        elif self._form == "table":
            _print_line(column.padded(column.heading) for column in self._columns)

    def _cell(self, column: Column, row: Row) -> str:
        text = column.padded(column.text(row))
        if self._coloured and column.colour:
            return f"\x1b[{column.colour(row)}m{text}\x1b[0m"
        return text


def print_rows(rows: Sequence[Row], form: Format, columns: Sequence[Column]) -> None:
    """Print rows that are all known, in columns that are widened to fit them."""
    fitted = [
        replace(each, width=max(each.width, len(each.heading), *(len(each.text(r)) for r in rows)))
        for each in columns
    ]
    Table(form, fitted).print(rows)


def chosen_format(as_json: bool, as_csv: bool = False) -> Format:
    if as_json and as_csv:
        raise InputError("give either --json or --csv, not both")
    return "json" if as_json else "csv" if as_csv else "table"


def _print_line(cells: Iterable[str]) -> None:
    print("  ".join(cells).rstrip())


def _csv_value(value: object) -> object:
    cell = csv_cell(json.dumps(value) if isinstance(value, dict | tuple | list) else value)
    return encodable(cell) if isinstance(cell, str) else cell
