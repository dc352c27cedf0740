"""`bandwatch node`: sense with one radio and report each epoch."""

import contextlib

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.unblocked import unblock_output
from node_agent.agent import Agent
from node_agent.sensing.hops import open_radio
from node_agent.uplink.mqtt import MqttUplink
from node_agent.uplink.protocol import Uplink


@click.command()
@options.with_settings(*options.AGENT)
@options.json_option
def command(settings: Settings, as_json: bool) -> None:
    """Sense with one radio, and report each epoch to the fusion host or to neighbours.

    At its first start a node calibrates, and the band should then be silent. Only a node with
    neighbours makes and prints decisions.
    """
    unblock_output()
    stop = terminal.stop_on_signals()
    agent = Agent(settings, open_radio(settings))
    with contextlib.closing(_uplink(settings, as_json)) as uplink:
        agent.run(uplink, stop)


def _uplink(settings: Settings, as_json: bool) -> Uplink:
    if not settings.consensus.enabled:
        return MqttUplink(settings)
    # Imported here, so that an ordinary node does not carry the code of the log and the tables.
    from bandwatch_cli.columns import decision_printer
    from node_agent.consensus.logged import LoggedConsensus

    return LoggedConsensus(settings, decision_printer(as_json))
