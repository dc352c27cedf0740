"""`bandwatch fusion`: run the host."""

import contextlib
import dataclasses

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import decision_printer
from bandwatch_cli.unblocked import unblock_output
from fusion_host.host import Host
from fusion_host.web.site import Site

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
    *options.WEB,
    *options.DECIDING,
    *options.EVENTS,
    _DEADLINE,
    _CHANNEL,
    options.BAND,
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
    unblock_output()
    show = decision_printer(as_json)
    stop = terminal.stop_on_signals()
    with contextlib.ExitStack() as stack:
        site = stack.enter_context(Site(settings)) if settings.web.http else None
        host = stack.enter_context(Host(settings))
        if not quiet:
            host.observers.append(lambda outcome: show(outcome.decision))
        if site:
            stack.enter_context(site.serving(host))
            terminal.say(f"the page is at {site.url}")
        host.run(stop)
