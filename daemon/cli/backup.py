"""`voxdial backup`"""

import os
from pathlib import Path

import click

from ...dsp import VoxdialError
from ..service import unit


@click.command()
@click.argument("file", type=Path)
@click.option("--config", type=Path, metavar="FILE", help="The settings (default: those of `voxdial setup`).")
@click.option("--replace", "replacing", is_flag=True, help="Write over FILE if it exists.")
def command(file: Path, config: Path | None, replacing: bool) -> None:
    """Save the settings, contacts and words in one file.

    The SIP password is left out.
    """
    from ..service.backup import make_backup, write_private

    if os.path.lexists(file) and not replacing:
        raise VoxdialError(f"{file} exists; --replace writes over it")
    write_private(file, make_backup(config or unit.usual_config()))
    click.echo(f"Wrote {file}")
