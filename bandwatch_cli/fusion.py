"""`bandwatch fusion`: run the host."""

import dataclasses

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.output import decision_printer
from fusion_host.host import run_host

_DEADLINE = options.Flag(
    "--deadline-s", "fusion.deadline_s", "S", "How long an epoch waits for a node. Default: 1."
)
_CHANNEL = dataclasses.replace(
    options.CHANNEL, help="Decide only this channel. Repeatable. Default: all that nodes report."
)


@click.command()
@options.with_settings(
    *options.BROKER,
    options.DB,
    *options.DECIDING,
    _DEADLINE,
    _CHANNEL,
    options.WINDOW,
    options.WINDOWS,
    options.FADING,
    options.RATE,
    options.CENTRE,
)
@options.json_option
@click.option("--quiet", is_flag=True, help="Log and publish decisions without printing them.")
def command(settings: Settings, as_json: bool, quiet: bool) -> None:
    """Add the nodes' reports, decide and log.

    The host and its nodes must agree on --window, --windows and --fading.
    """
    show = decision_printer(as_json)
    stop = terminal.stop_on_signals()
    run_host(settings, stop, None if quiet else lambda outcome: show(outcome.decision))
