"""What every benchmark's `measure` returns."""

from typing import Any

Row = dict[str, Any]


def row(name: str, value: float, unit: str, target: str = "") -> Row:
    """`target` is a comparison such as `>= 3`."""
    return {"name": name, "value": value, "unit": unit, "target": target}
