"""The rows of a study or a plan on standard output, as a table, JSON Lines or CSV."""

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from bandwatch.errors import InputError
from bandwatch_cli.output import Format, encodable, print_csv, quiet_pipe

Row = Mapping[str, Any]
Columns = Mapping[str, Callable[[Row], str]]

csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")


def chosen_format(as_json: bool, as_csv: bool) -> Format:
    if as_json and as_csv:
        raise InputError("give either --json or --csv")
    return "json" if as_json else "csv" if as_csv else "table"


def print_rows(rows: Sequence[Row], form: Format, columns: Columns) -> None:
    """JSON and CSV hold every field. The table has `columns`: each heading, and its cell's text."""
    with quiet_pipe():
        if form == "json":
            for row in rows:
                print(json.dumps(row, allow_nan=False))
        elif form == "csv":
            print_csv(*rows[0])
            for row in rows:
                print_csv(*row.values())
        else:
            lines = [list(columns), *([cell(row) for cell in columns.values()] for row in rows)]
            widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
            for line in lines:
                print(encodable("  ".join(map(str.rjust, line, widths)).rstrip()))
        sys.stdout.flush()
