"""`bandwatch deploy`: the installer's files, for someone with no checkout."""

import shlex
from pathlib import Path

import click

from bandwatch_cli import terminal
from bandwatch_tools.deploy import write_deploy_folder


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
def command(folder: Path) -> None:
    """Write the files that install a hub or a node into DIR, a new or empty folder.

    They include this version of Bandwatch, so DIR is all that another machine needs from here.
    """
    write_deploy_folder(folder)
    script = shlex.quote(str(folder.absolute() / "install.sh"))
    terminal.say(f"wrote {folder}; next, run `sudo {script} hub`, or `node` with a login file")
