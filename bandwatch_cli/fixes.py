"""Prints fixes, for `bandwatch locate` and `bandwatch log`."""

from collections.abc import Iterable, Sequence

import click

from bandwatch.errors import InputError
from bandwatch.fixes import geojson_lines
from bandwatch.quantities import format_hz
from bandwatch_cli.columns import field
from bandwatch_cli.output import format_time, quiet_pipe
from bandwatch_cli.table import Column, Format, Row, Table

geojson_option = click.option(
    "--geojson", "as_geojson", is_flag=True, help="Print fixes as one GeoJSON file, for a map."
)


def _number(name: str, digits: int, scale: float = 1) -> Column:
    heading = name.removesuffix("_deg").replace("_m2", " km²")
    return Column(
        heading, lambda row: "-" if row[name] is None else f"{row[name] * scale:.{digits}f}", 10
    )


def _band(row: Row) -> str:
    return row["channel"] or (format_hz(row["centre_hz"]) if row["centre_hz"] else "-")


def _notes(row: Row) -> str:
    return row["reason"] or " ".join(name for name in ("outside", "unbounded") if row[name])


_COLUMNS = (
    _number("latitude_deg", 5),
    _number("longitude_deg", 5),
    _number("area_m2", 2, 1e-6),
    field("nodes", 5),
    field("heard", 5),
    Column("", _notes),
)
SUBJECT = (
    field("kind", 8, left=True),
    field("id", 6),
    Column("start", lambda row: format_time(row["start_s"]), 23, left=True),
    Column("on", _band, 16, left=True),
)
"""The columns that say what a logged fix belongs to."""


def check_format(form: Format, as_geojson: bool) -> None:
    if as_geojson and form != "table":
        raise InputError(f"give either --geojson or --{form}, not both")


def print_fixes(
    rows: Iterable[Row],
    fields: Iterable[str],
    first: Sequence[Column],
    form: Format,
    as_geojson: bool,
) -> None:
    """`first` are the table's columns that say which transmission each fix belongs to."""
    if not as_geojson:
        Table(form, (*first, *_COLUMNS)).print(rows, fields)
        return
    with quiet_pipe():
        for line in geojson_lines(rows):
            print(line, flush=True)
