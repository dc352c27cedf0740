"""What every benchmark's `measure` returns."""

import operator
from typing import Any

Row = dict[str, Any]
_COMPARISONS = {">=": operator.ge, "<=": operator.le, "==": operator.eq, "<": operator.lt}


def row(name: str, value: float, unit: str, target: str = "") -> Row:
    """`target` is a comparison such as `>= 3`."""
    return {"name": name, "value": value, "unit": unit, "target": target}


def is_met(figure: Row) -> bool:
    sign, bound = figure["target"].split()
    return bool(_COMPARISONS[sign](figure["value"], float(bound)))
