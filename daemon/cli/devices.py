"""`voxdial devices`: what is plugged in, under the names that the settings take."""

import json

import click

from ...dsp import VoxdialError
from ...hw.audio.portaudio import list_devices
from ..offline.reports.tables import print_table
from ..service.plugged import serial_ports
from .options import complain


@click.command("devices")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(as_json: bool) -> None:
    """List audio devices and serial ports."""
    try:
        audio = list_devices()
    except VoxdialError as error:
        complain(str(error))
        audio = []
    ports = serial_ports()
    if as_json:
        click.echo(json.dumps({"version": 1, "audio": [each._asdict() for each in audio], "serial": ports}))
        return
    click.echo("Audio devices, for --input and --dtmf-out" + ("" if audio else ": none"))
    if audio:
        rows = [
            (
                d.number,
                d.name,
                " ".join(["input"] * d.default_input + ["output"] * d.default_output),
                d.inputs,
                d.outputs,
                d.rate,
            )
            for d in audio
        ]
        print_table(("Number", "Name", "Default", "Inputs", "Outputs", "Hz"), rows, n_text=3)
    click.echo("\nSerial ports, for --lcd and --relay" + ("" if ports else ": none"))
    if ports:
        print_table(
            ("Port", "Lasting name", "USB id", "Description"), [list(p.values()) for p in ports], n_text=4
        )
