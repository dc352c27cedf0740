"""`bandwatch demo`: a whole network on simulated radios, scored against the simulated truth."""

import logging

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import decision_printer
from bandwatch_tools.demo.running import DEFAULTS, running, with_page


@click.command()
@click.option(
    "--seconds",
    type=options.NumberRange(0, min_open=True),
    default=30,
    metavar="S",
    help="How long to decide for; inf runs until Ctrl-C. Default: 30.",
)
@click.option("--nodes", type=click.IntRange(2, 20), default=8, help="Default: 8.")
@click.option("--consensus", is_flag=True, help="No host and no broker: a ring of neighbours.")
@options.with_settings(
    options.DB,
    *options.WEB,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    *options.DECIDING,
    *options.EVENTS,
    *options.SIM,
    defaults=DEFAULTS,
)
@options.json_option
def command(settings: Settings, seconds: float, nodes: int, consensus: bool, as_json: bool) -> None:
    """Run a whole simulated network on this machine.

    A weak transmitter switches on and off. At the end, the network is compared with its best node.
    """
    settings = with_page(settings, consensus)
    stop = terminal.stop_on_signals()
    # Eight nodes' notes would bury the decisions.
    logging.disable(logging.INFO)
    show = decision_printer(as_json)
    terminal.say(f"starting {nodes} nodes, with a transmitter at {settings.sim.snr_db:g} dB SNR")
    with running(settings, nodes, stop, consensus=consensus) as demo:
        if demo.url:
            terminal.say(f"watch it live at {demo.url}", style="bold")
        for decision, on in demo.decisions(seconds):
            show(decision, source_on=on)
        logging.disable(logging.WARNING)
    for line in ("", *demo.score.summary()):
        terminal.say(line) if as_json else click.echo(line)
