"""baresip as a child process, kept running."""

import os
import re
import socket
import subprocess
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ...dsp import VoxdialError
from ..devices.serial_device import RETRY_S
from .baresip_config import Account, account_line, alsa_text, config_text, find_program
from .ctrl_tcp import plain
from .shared_card import config_path

_STOP_S = 2.0
"""For it to hang up and unregister. With the server away it would wait for 32."""


def _free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Baresip:
    """Its output holds numbers and can hold the password, so only the few lines named here are kept."""

    def __init__(self, account: Account, read_password: Callable[[], str], tap: Path) -> None:
        """Its files go in a private folder beside `tap`."""
        self.ready = threading.Event()
        self.address = ""
        self.problem: str | None = None
        """Why it last stopped by itself."""
        self.refusal = ""
        """Why registration last failed, which can be before anyone has connected to hear of it."""
        self.sound_problem = ""
        self._account, self._read_password, self._tap = account, read_password, tap
        self._password = ""
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed: subprocess.Popen[bytes] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="baresip", daemon=True)

    def check(self) -> None:
        """Raise `VoxdialError` if it could not be started."""
        find_program()
        account_line(self._account, self._read_password())

    def start(self) -> None:
        self.check()
        self._thread.start()

    def has_new_password(self) -> bool:
        with suppress(VoxdialError):
            return self._read_password() != self._password
        return False

    def restart(self) -> None:
        self._dismissed = self._process
        self.ready.clear()
        if self._dismissed:
            self._dismissed.kill()

    def close(self) -> None:
        self._closing.set()
        for stop in (subprocess.Popen.terminate, subprocess.Popen.kill):
            if self._thread.is_alive():
                if self._process:
                    stop(self._process)
                self._thread.join(_STOP_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with ExitStack() as stack:
                    self._follow(self._spawn(stack))
            except OSError as error:
                self.problem = f"cannot run baresip: {error.strerror or error}"
            except VoxdialError as error:
                self.problem = str(error)
            if self.problem:
                self._closing.wait(RETRY_S)

    def _spawn(self, stack: ExitStack) -> int:
        """Return the descriptor of its output."""
        program, modules = find_program()
        self._password, self.address = self._read_password(), _free_address()
        self.refusal = ""
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sip", dir=self._tap.parent)))
        (folder / "config").write_text(config_text(self._account, self.address, modules))
        (folder / "alsa.conf").write_text(alsa_text(self._tap))
        # The account is a file in memory, so that not even a kill leaves a copy of the password.
        secret = os.memfd_create("account")
        stack.callback(os.close, secret)
        os.write(secret, account_line(self._account, self._password).encode())
        (folder / "accounts").symlink_to(f"/proc/self/fd/{secret}")
        # To a pipe it would write only when its buffer was full.
        output, terminal = os.openpty()
        stack.callback(os.close, output)
        try:
            # If this process is killed, the kernel has baresip hang up and stop.
            self._process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "TERM", program, "-4", "-f", str(folder)],
                stdin=subprocess.DEVNULL,
                stdout=terminal,
                stderr=terminal,
                pass_fds=[secret],
                start_new_session=True,
                env=os.environ | {"ALSA_CONFIG_PATH": config_path(folder / "alsa.conf")},
            )
        finally:
            os.close(terminal)
        return output

    def _follow(self, output: int) -> None:
        assert self._process
        complaint = pending = b""
        with suppress(OSError):  # The end of a terminal is an error.
            while data := os.read(output, 4096):
                *lines, pending = re.split(rb"[\r\n]", pending[-4096:] + data)
                for line in lines:
                    self._note(self._cleaned(line))
                    complaint = line if b"\x1b[31m" in line else complaint
        self.ready.clear()
        status, was_dismissed = self._process.wait(), self._dismissed is self._process
        reason = f": {self._cleaned(complaint)}" if complaint and status > 0 else ""
        self.problem = None if was_dismissed else f"baresip stopped with status {status}{reason}"

    def _cleaned(self, line: bytes) -> str:
        """An account that it cannot parse is printed whole."""
        return plain(line.decode(errors="replace").partition("auth_pass")[0])

    def _note(self, line: str) -> None:
        if line.startswith("baresip is ready") and self._dismissed is not self._process:
            self.problem = None
            self.ready.set()
        elif found := re.match(r"reg: sip:\S+(?: \(prio \d+\))?: (?:Register: )?(.+?)(?: \(.*)?$", line):
            self.refusal = found[1]
        elif line.startswith("alsa: could not"):
            self.sound_problem = line
