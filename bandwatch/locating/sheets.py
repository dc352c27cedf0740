"""Rows of a CSV file, as spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bandwatch.errors import InputError
from bandwatch.files import read_text
from bandwatch.quantities import quantity_of

MAX_BYTES = 100_000_000
_HEADER_LINES = 20
_DELIMITERS = ",;\t|"
_OTHER_NAMES = {
    "lat": "latitude_deg",
    "latitude": "latitude_deg",
    "lon": "longitude_deg",
    "lng": "longitude_deg",
    "long": "longitude_deg",
    "longitude": "longitude_deg",
    "snr": "snr_db",
}
_NOTHING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "-inf"))
_YES, _NO = ("1", "true", "yes", "y", "x"), ("", "0", "false", "no", "n")


@dataclass(frozen=True)
class Row:
    """One row's cells, by the names of their columns."""

    path: Path
    line: int
    cells: dict[str, str]

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"

    def text(self, column: str) -> str:
        if not (text := self.cells.get(column)):
            raise InputError(f"{self.where}: {column} is empty", "fill it in, or delete the row")
        # A name must match between files, though one has its accents apart or 811 as 811.0.
        return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", text))

    def number(self, column: str) -> float | None:
        """None for an empty cell. No angle or level reaches 1,000, so a comma is a decimal mark."""
        text = self.cells.get(column, "")
        if text.lower() in _NOTHING:
            return None
        quantity = quantity_of(column)
        try:
            value = quantity.read(text.removeprefix("'").replace(",", "."))
        except InputError:
            value = math.nan
        if not math.isfinite(value):
            cause = f"{self.where}: {column} is {text[:40]!r}"
            raise InputError(cause, f"give {quantity.noun}, such as {quantity.example}")
        return value

    def flag(self, column: str) -> bool:
        text = self.cells.get(column, "")
        if text.lower() not in _YES + _NO:
            raise InputError(f"{self.where}: {column} is {text[:40]!r}", "give 1 or 0")
        return text.lower() in _YES


def read_rows(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """The rows under the first line that names these columns, but for blanks and remarks."""
    lines = io.StringIO(read_text(path, limit_bytes=MAX_BYTES))
    try:
        skipped, delimiter, names = _header(path, lines, columns)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            row = Row(path, skipped + reader.line_num, dict(zip(names, cells, strict=False)))
            if any("\n" in row.cells.get(column, "") for column in columns):
                raise InputError(f"{row.where}: a quotation mark is not closed", "remove it")
            if any(cells[len(names) :]):
                raise InputError(
                    f"{row.where} has more cells than the header",
                    "with decimal commas, separate the cells by semicolons",
                )
            if any(cells) and not (cells[0].startswith(("#", "```")) and not any(cells[1:])):
                yield row
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error})", "save it as CSV") from None


def _header(path: Path, lines: Iterator[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """Its line, its delimiter and its names. A title may stand above it."""
    missing = list(columns)
    for number, line in enumerate(itertools.islice(lines, _HEADER_LINES), 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [_name(cell) for cell in cells]
            while names and not names[-1]:
                names.pop()
            missing = min(missing, [each for each in columns if each not in names], key=len)
            if twice := [each for each in columns if names.count(each) > 1]:
                raise InputError(f"{path} has two columns for {twice[0]}", "delete one")
            if not missing:
                return number, delimiter, names
    raise InputError(
        f"{path} has no column {' or '.join(missing)}",
        f"give a CSV file whose first row names {', '.join(columns)}",
    )


def _name(cell: str) -> str:
    name = "_".join(re.findall(r"[^\W_]+", cell.lower()))
    return _OTHER_NAMES.get(name, name)
