"""A daemon with a SIP account, its provider, and someone to talk to. Each end has a sound card."""

from contextlib import ExitStack, suppress
from pathlib import Path

from baresip import Baresip
from registrar import Registrar
from running import Daemon, wait_until
from sound_card import SoundCard, alsa_env
from voxdial.daemon.service.sip_setup import set_up_account

PASSWORD = "s3cret; a\\b <é>#$x"
_SETTINGS = """
[dialler]
state_dir = "state"
confirm = false
[workers]
count = 0
realtime = false
max_delay_s = 60
[log]
level = "debug"
"""
# The kernel's list of a Raspberry Pi with a USB speakerphone.
CARDS = """\
 0 [Headphones     ]: bcm2835_headpho - bcm2835 Headphones
                      bcm2835 Headphones
 1 [Desk           ]: USB-Audio - Desk Speakerphone
                      Acme Desk Speakerphone at usb-0000:01:00.0-1.3, full speed
"""
PCMS = """\
00-00: bcm2835 Headphones : bcm2835 Headphones : playback 8
01-00: USB Audio : USB Audio : playback 1 : capture 1
"""
_SITE = """import pathlib
from voxdial.hw.lines import shared_card
shared_card._PROC = pathlib.Path({proc!r})
"""
# ALSA's own dsnoop and dmix work only over a kernel's device. These reach the test card by the same names.
_STAND_IN = """pcm.{name} {{
    @args [ CARD DEV ] @args.CARD.type string @args.DEV.type integer
    type testcard shared true folder {{ @func concat strings [ "{folder}/" $CARD ] }}
}}
"""


def desk_env(folder, card):
    """The variables that make `card`, in `folder`/Desk, a Raspberry Pi's USB speakerphone."""
    (folder / "cards").write_text(CARDS)
    (folder / "pcm").write_text(PCMS)
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(_SITE.format(proc=str(folder)))
    extra = "".join(_STAND_IN.format(name=name, folder=folder) for name in ("dsnoop", "dmix"))
    return alsa_env(folder, card, default=card, extra=extra) | {"PYTHONPATH": str(folder / "site")}


def far_end(folder, number, registrar, card):
    """Another customer of the provider, with `card` in `folder`/far."""
    alsa = alsa_env(folder / "far", card)
    return Baresip(folder / "theirs", number, provider=registrar.address, password=PASSWORD, alsa=alsa)


class SipDesk(ExitStack):
    """We are 100, with `card`; `theirs` is 555, with `their_card`. Only the account is set up."""

    def __init__(self, folder, settings="", expires_s=600, password=PASSWORD, **account):
        super().__init__()
        with ExitStack() as stack:
            self.registrar = stack.enter_context(Registrar(folder / "registrar", PASSWORD, expires_s))
            self.card, self.their_card = SoundCard(folder / "Desk"), SoundCard(folder / "far/card")
            self.theirs = stack.enter_context(far_end(folder, "555", self.registrar, self.their_card)).watch()
            self.config = folder / "voxdial.toml"
            self.config.write_text(_SETTINGS + settings)
            set_up_account(self.config, self.registrar.address, "100", password, **account)
            env = desk_env(folder, self.card) | {"XDG_RUNTIME_DIR": "", "RUNTIME_DIRECTORY": ""}
            self.daemon = stack.enter_context(Daemon("--config", self.config, env=env))
            self.daemon.wait_ready()
            self.push(stack.pop_all())

    @property
    def telephone(self):
        return self.daemon.request("status")["telephone"]

    @property
    def baresip_pid(self):
        for path in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                pid, name, _, parent = path.read_text().split()[:4]
                if (name, parent) == ("(baresip)", str(self.daemon.process.pid)):
                    return int(pid)
        return None

    def wait_registered(self):
        wait_until(lambda: self.telephone["registered"], "registration")

    def call_out(self):
        self.wait_registered()
        rung = len(self.theirs.seen("CALL_INCOMING"))
        self.daemon.request("keys", keys="555#")
        self.theirs.wait_for("CALL_INCOMING", rung + 1)
        self.theirs.command("accept")
        self.daemon.wait_for("call.connected")
