"""Figures through Matplotlib, an extra that a node never installs."""

from pathlib import Path
from typing import TYPE_CHECKING

from bandwatch.errors import InputError
from bandwatch.extras import how_to_install

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path) -> None:
    """Call this before long work, so that its plot cannot fail for a reason known now."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot tell the format of {path}", f"end it in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"the folder of {path} does not exist", "create it first")
    new_figure()


def new_figure(width_in: float = 7.0, height_in: float = 4.2) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need Matplotlib", how_to_install("plot")) from None
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")
