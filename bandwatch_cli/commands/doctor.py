"""`bandwatch doctor`: check a node's set-up and name each fix."""

import dataclasses
import json
from collections import Counter

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.output import encodable
from node_agent.doctor import Finding, run_checks

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red", "skip": None}


@click.command()
@options.with_settings(*options.AGENT)
@options.json_option
def command(settings: Settings, as_json: bool) -> None:
    """Check a node's radio, clock, GPS, calibration and broker, and name each fix.

    Run it as the node's user, with the node's settings. A running node is left alone, so stop it
    to have its radio and GPS checked. The exit status is 1 if a check fails.
    """
    counts: Counter[str] = Counter()
    terminal.say("checking, which takes a few seconds")
    for finding in run_checks(settings):
        counts[finding.status] += 1
        click.echo(json.dumps(dataclasses.asdict(finding)) if as_json else _lines(finding))
    terminal.say(", ".join(f"{counts[status]} {status}" for status in _COLOURS))
    click.get_current_context().exit(1 if counts["fail"] else 0)


def _lines(finding: Finding) -> str:
    status = click.style(f"{finding.status:<4}", fg=_COLOURS[finding.status])
    text = f"{finding.check:<11}  {finding.detail}"
    if finding.fix:
        text += f"\n{'fix:':>17}  {finding.fix}"
    return f"{status}  {encodable(text)}"
