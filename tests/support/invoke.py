"""Run a subcommand in this process, for tests that need very many runs."""

import importlib

from click.testing import CliRunner

from tests.support.command import json_lines


def invoke(name, *args):
    """The JSON Lines that the subcommand prints."""
    command = importlib.import_module(f"bandwatch_cli.commands.{name}").command
    result = CliRunner().invoke(command, [*map(str, args), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json_lines(result.stdout)
