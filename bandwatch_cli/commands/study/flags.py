"""The flags that the studies share, and the scenario that they describe."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bandwatch.errors import InputError
from bandwatch.plotting import check_plot_path
from bandwatch.simulation.propagation import Geometry
from bandwatch.study import SCENARIOS, Gaussian, Ofdm, Scenario
from bandwatch.study.workers import all_cores
from bandwatch.units import parse_hz
from bandwatch_cli import options
from bandwatch_cli.table import chosen_format

_Command = Callable[..., Any]
_Decorator = Callable[[_Command], _Command]

_PAPER, _GAUSSIAN, _OFDM = Scenario(), Gaussian(), Ofdm()
_PLACE = _PAPER.geometry

# Each flag's parameter, type, metavar, help and default.
_Flags = dict[str, tuple[Callable[[str], Any], str, str, object]]
_MODEL: _Flags = {
    "window": (int, "SAMPLES", "Samples in a window, M = WT.", f"{_GAUSSIAN.m} (ofdm: {_OFDM.m})"),
    "correlation": (float, "RHO", "Of a Gaussian signal's samples.", _GAUSSIAN.correlation),
    "near_m": (float, "M", "The least distance of a node.", _PLACE.near_m),
    "far_m": (float, "M", "The greatest distance of a node.", _PLACE.far_m),
    "exponent": (float, "ALPHA", "The path-loss exponent.", _PLACE.exponent),
    "shadowing_db": (float, "DB", "The shadowing's standard deviation.", _PLACE.shadowing_db),
}
_NETWORK: _Flags = {
    "nodes": (int, "N", "Nodes in the network.", _PAPER.nodes),
    "windows": (int, "L", "Windows in an epoch.", _PAPER.windows),
    "fading": (str.lower, "slow|fast", "The channels' fading.", "the scenario's"),
    "subcarriers": (int, "N", "OFDM subcarriers.", _OFDM.subcarriers),
    "prefix": (int, "SAMPLES", "The OFDM cyclic prefix.", _OFDM.prefix),
    "qam": (int, "ORDER", "The OFDM constellation.", _OFDM.qam),
    "path_gain_db": (float, "DB", "K; moves only source_dbm.", _PAPER.path_gain_db),
    "reference_m": (float, "M", "d0; moves only source_dbm.", _PAPER.reference_m),
    "bandwidth": (str, "HZ", "W; moves only source_dbm.", "5M"),
    "noise_dbm_hz": (float, "DBM", "N0; moves only source_dbm.", _PAPER.noise_dbm_hz),
}

seed_option = click.option("--seed", default=0, metavar="N", help="The same seed, the same result.")
jobs_option = click.option(
    "--jobs", type=int, default=all_cores, metavar="N", help="Processes. Default: all cores."
)


def with_scenario(*, whole: bool) -> _Decorator:
    """Give a command the flags of the model, and pass it `scenario`.

    The `whole` set adds `--scenario`, the network, OFDM and the link budget.
    """
    flags = _NETWORK | _MODEL if whole else _MODEL

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def build_and_run(**arguments: Any) -> Any:
            given = {name: value for name in flags if (value := arguments.pop(name)) is not None}
            paper = SCENARIOS[arguments["name"]] if whole else _PAPER
            return command(scenario=_changed(paper, given), **arguments)

        decorated: _Command = build_and_run
        for name, (kind, metavar, text, default) in reversed(flags.items()):
            flag, text = "--" + name.replace("_", "-"), f"{text} Default: {default}."
            decorated = click.option(flag, type=kind, metavar=metavar, help=text)(decorated)
        if whole:
            names = click.Choice(list(SCENARIOS), case_sensitive=False)
            decorated = click.option(
                "--scenario", "name", type=names, default="slow", help="Default: slow."
            )(decorated)
        return decorated

    return decorate


def with_output(command: _Command) -> _Command:
    """Give a command `--json`, `--csv` and `--plot`, and pass it `form` and a checked `plot`."""

    @click.option("--plot", type=Path, metavar="FILE", help="Draw the result as PNG, SVG or PDF.")
    @options.json_option
    @options.csv_option
    @functools.wraps(command)
    def check_and_run(as_json: bool, as_csv: bool, plot: Path | None, **arguments: Any) -> Any:
        if plot:
            check_plot_path(plot)
        return command(form=chosen_format(as_json, as_csv), plot=plot, **arguments)

    return check_and_run


def _changed(paper: Scenario, given: dict[str, Any]) -> Scenario:
    def take(*names: str) -> dict[str, Any]:
        return {name: given.pop(name) for name in names if name in given}

    geometry = Geometry(**take("near_m", "far_m", "exponent", "shadowing_db"))
    window, ofdm = given.pop("window", None), take("subcarriers", "prefix", "qam")
    source: Gaussian | Ofdm
    if isinstance(paper.source, Gaussian):
        if ofdm:
            raise InputError(f"--{next(iter(ofdm))} describes OFDM", "add --scenario ofdm")
        source = Gaussian(_GAUSSIAN.m if window is None else window, **take("correlation"))
    else:
        if "correlation" in given:
            raise InputError("--correlation describes the Gaussian signal", "drop it for ofdm")
        if window is not None:
            ofdm.setdefault("subcarriers", window - ofdm.get("prefix", _OFDM.prefix))
        source = Ofdm(**ofdm)
        if window not in (None, source.m):
            raise InputError(f"the subcarriers and the prefix make {source.m}", "drop --window")
    if "bandwidth" in given:
        given["bandwidth_hz"] = parse_hz(given.pop("bandwidth"))
    return replace(paper, source=source, geometry=geometry, **given)
