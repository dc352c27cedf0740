"""The entry point. A subcommand's module is imported only when it runs, to keep a node small."""

import gc
import importlib
import os
import sys
from types import ModuleType

import click

from bandwatch import __version__
from bandwatch.errors import BandwatchError, InputError
from bandwatch_cli import terminal, values
from bandwatch_cli.unloaded import defer_unused_numpy

# Each name is a module in `commands` that defines `command`.
_COMMANDS = {
    "demo": "Run a whole simulated network on this machine.",
    "node": "Sense with one radio and report each epoch.",
    "fusion": "Add the nodes' reports, decide and log.",
    "survey": "Sweep one radio over a band, and list what is on the air.",
    "replay": "Decide on recordings, one recording a node.",
    "log": "Print logged decisions, events or emissions.",
    "occupancy": "Report how much of the time each channel and band was in use.",
    "locate": "Say where transmitters are, from files of readings.",
    "calibrate": "Measure a node's noise while the band is silent.",
    "evaluate": "Measure false alarms and sensitivity on recordings.",
    "doctor": "Check a node's set-up and name each fix.",
    "deploy": "Write the files that install a hub or a node.",
    "record": "Save a radio's samples as SigMF.",
    "emulate": "Serve a simulated scene or a recording as rtl_tcp.",
    "plan": "Work out the weakest transmitter that a network finds.",
    "study": "Reproduce the paper's results.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        if cmd_name == "node":
            defer_unused_numpy()
        command: click.Command = _import_for_good(f"bandwatch_cli.commands.{cmd_name}").command
        values.take_typed_values(command)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


def _import_for_good(name: str) -> ModuleType:
    """Searching the libraries for garbage, while they load and at exit, is a fifth of a start."""
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _show_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from node_agent.core.library import describe

        click.echo(f"bandwatch, version {__version__}\n{describe()}")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the compiled core is in use.",
)
def _bandwatch() -> None:
    """Cooperative spectrum sensing at the false-alarm rate that you choose."""


def main() -> None:
    """Run the command. Exit status: 1 for a failure, 2 for bad input, 130 when interrupted."""
    # The matrices are small: BLAS threads would only spin. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    terminal.set_up()
    try:
        sys.exit(_bandwatch(prog_name="bandwatch", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)
    except (BandwatchError, OSError) as error:
        terminal.say(f"error: {error}", style="red")
        sys.exit(2 if isinstance(error, InputError) else 1)
