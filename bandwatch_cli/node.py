"""`bandwatch node`: sense with one radio and report each epoch."""

import contextlib

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from node_agent.agent import Agent
from node_agent.mqtt_uplink import MqttUplink
from sdr.opening import open_source


@click.command()
@options.with_settings(
    *options.BROKER,
    *options.NODE,
    *options.RADIO,
    *options.SENSING,
    *options.NOISE,
    options.PFA,
    *options.SIM,
)
def command(settings: Settings) -> None:
    """Sense with one radio and report each epoch to the fusion host.

    At its first start a node calibrates, and the band should then be silent.
    """
    stop = terminal.stop_on_signals()
    agent = Agent(settings, open_source(settings))
    with contextlib.closing(MqttUplink(settings)) as uplink:
        agent.run(uplink, stop)
