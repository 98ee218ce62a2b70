"""`voxdial run`: the daemon."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from .options import Listening, listening_options, rate_option


@click.command()
@click.option("--config", metavar="FILE", help="A TOML settings file. Flags override it; SIGHUP reloads it.")
@click.option(
    "--input", "source", metavar="DEVICE|FILE|-", help="Where audio comes from (default: the microphone)."
)
@rate_option
@click.option("--fast", is_flag=True, help="Do not pace a file.")
@click.option(
    "--workers", type=int, metavar="N", help="Worker processes (default 2); 0 searches in the master."
)
@listening_options
@click.option("--events", metavar="ENDPOINT", help="Where events are published, or 'none'.")
@click.option("--control", metavar="ENDPOINT", help="Where `voxdial ctl` is answered, or 'none'.")
@click.option("--listen", metavar="ENDPOINT", help="Where `voxdial worker` may join.")
@click.option("--keys", metavar="DIR", help="From `voxdial keys`; needed for any endpoint beyond loopback.")
@click.option("--lcd", metavar="PORT", help="A Matrix Orbital LCD (default: show it in the terminal).")
@click.option("--relay", metavar="PORT", help="An LCUS-1 relay that seizes the line.")
@click.option("--dtmf-out", metavar="DEVICE|FILE.wav", help="Where the dialling tones go.")
@click.option("--state-dir", metavar="DIR", help="The folder of the phone book, memories and call log.")
@click.option("--wake-word", metavar="WORD|none", help="What starts the dialler listening.")
@click.option("--no-confirm", is_flag=True, help="Dial without reading the number back.")
def command(config: str | None, fast: bool, listening: Listening, no_confirm: bool, **flags: Any) -> None:
    """Listen, publish keywords and dial.

    --words are published whatever state the dialler is in. At the end of a file the daemon finishes
    dialling, hangs up and exits.
    """
    from ..settings import load_settings
    from ..workers.processes import Processes

    overrides = {
        "audio.input": flags["source"],
        "audio.rate": flags["rate"],
        "workers.count": flags["workers"],
        "workers.listen": flags["listen"],
        "spotting.model": listening.model,
        "spotting.words": listening.words or None,
        "spotting.grammar": listening.grammar,
        "spotting.sensitivity": listening.sensitivity,
        "spotting.word_sensitivity": listening.word_sensitivity,
        **{f"spotting.{name}": value or "off" for name, value in listening.pruning.items()},
        **{f"sockets.{name}": flags[name] for name in ("events", "control", "keys")},
        "lcd.port": flags["lcd"],
        "relay.port": flags["relay"],
        "line.dtmf_out": flags["dtmf_out"],
        "dialler.state_dir": flags["state_dir"],
        "dialler.wake_word": flags["wake_word"],
        "dialler.confirm": False if no_confirm else None,
    }
    settings = load_settings(config, overrides)
    environment, path = dict(os.environ), Path(config) if config else None
    # The workers start first, so that they import numba while the master does.
    with Processes(settings.workers.count) as processes:
        from ..master.daemon import Daemon, Restart
        from ..master.lifetime import run

        with suppress(Restart):
            run(Daemon(settings, lambda: load_settings(config, overrides), processes, fast=fast, config=path))
            return
    # PortAudio and ALSA keep what they have read, so it takes a new program. It keeps the process id.
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
