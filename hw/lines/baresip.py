"""baresip as a child process, kept running."""

import os
import re
import socket
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ...dsp import VoxdialError
from ..devices.serial_device import RETRY_S
from .baresip_config import (
    RINGBACK,
    Account,
    account_line,
    alsa_text,
    check_encryption,
    config_text,
    find_program,
    ringback_file,
)
from .baresip_output import BaresipOutput
from .network import Uplink, uplink
from .shared_card import config_path

NO_NETWORK = "this computer has no network; check its cable or Wi-Fi"

_MAX_CHALLENGES = 3
"""The first only asks for the password, and a second can come from a proxy or a nonce that has expired."""
_WATCHER = """
read pid || exit
read end_of_file
kill "$pid"
for _ in 1 2 3; do sleep 1; kill -0 "$pid" 2>/dev/null || exit; done
kill -KILL "$pid"
"""
_STOP_S = 2.0
"""Time for baresip to hang up and unregister. With the server away it would wait for 32 s."""


@contextmanager
def _reserved_address() -> Iterator[str]:
    """An address at which baresip can listen, and which the kernel meanwhile gives to nobody else.

    A port that was merely free could go to baresip's own SIP listener, which would answer no command.
    """
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@contextmanager
def _watcher() -> Iterator[IO[bytes]]:
    """Give it a line with a process id. If we are killed, that process gets one SIGTERM, and 3 s.

    At a second one, baresip exits without hanging up. So the kernel's parent-death signal will not do: it
    comes again for each of our threads that dies.
    """
    command = ["sh", "-c", _WATCHER]
    with subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True) as shell:
        assert shell.stdin
        try:
            yield shell.stdin
        finally:
            shell.kill()


class Baresip:
    """Runs baresip, and starts it again whenever it stops."""

    def __init__(
        self, account: Account, read_password: Callable[[], str], tap: Path, *, with_sound: bool = True
    ) -> None:
        """baresip's files go in a private folder beside `tap`."""
        self.account = account
        self.ready = threading.Event()
        self.address = ""
        self.output = BaresipOutput()
        """A new object for each run."""
        self.problem: str | None = None
        """Why baresip last stopped by itself, or could not be started."""
        self.uplink: Uplink | None = None
        """The network as it was when this run began."""
        self.version = (0, 0)
        self.folder = tap.parent
        """The private folder of this run, which is baresip's working directory."""
        self._read_password, self._tap, self._with_sound = read_password, tap, with_sound
        self._password = ""
        self._is_password_refused = False
        self._has_call = False
        self._restarting = threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._dismissed: BaresipOutput | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="baresip", daemon=True)

    @property
    def refusal(self) -> str:
        """Why registration last failed in this run, in baresip's words."""
        return "401 Unauthorized" if self._is_password_refused else self.output.refusal

    def check(self) -> None:
        """Raise `VoxdialError` if baresip could not be started."""
        check_encryption(self.account, find_program())
        account_line(self.account, self._read_password())

    def start(self) -> None:
        self.check()
        self._thread.start()

    def has_new_password(self) -> bool:
        with suppress(VoxdialError):
            return self._password not in ("", self._read_password())
        return False

    def set_has_call(self, has_call: bool) -> None:
        """During a call, a refused password does not restart baresip."""
        with self._restarting:
            self._has_call = has_call

    def restart(self, *, is_password_refused: bool = False) -> None:
        """Replace baresip. After a refused password the new one does not register, but calls are tried."""
        with self._restarting:
            self._dismissed, self._is_password_refused = self.output, is_password_refused
            self.ready.clear()
            if self._process:
                self._process.kill()

    def has_replaced(self, output: BaresipOutput | None) -> bool:
        """Whether the run with this output was ended on purpose."""
        return output is not None and output is self._dismissed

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
        """Start baresip, and return the descriptor of its output."""
        check_encryption(self.account, program := find_program())
        self.version, self.uplink = program.version, uplink()
        if not (self.uplink or self.account.is_local):
            raise VoxdialError(NO_NETWORK)
        self._password, self.address = self._read_password(), stack.enter_context(_reserved_address())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sip", dir=self._tap.parent)))
        config = config_text(self.account, self.address, program.modules, with_sound=self._with_sound)
        (folder / "config").write_text(config)
        (folder / "alsa.conf").write_text(alsa_text(self._tap))
        if ringback := ringback_file(program):
            (folder / RINGBACK).symlink_to(ringback)
        self.folder = folder
        # The account is a file in memory, so that not even a kill leaves a copy of the password.
        secret = os.memfd_create("account")
        stack.callback(os.close, secret)
        line = account_line(self.account, self._password, register=not self._is_password_refused)
        os.write(secret, line.encode())
        (folder / "accounts").symlink_to(f"/proc/self/fd/{secret}")
        watcher = stack.enter_context(_watcher())
        # To a pipe it would write only when its buffer was full.
        output, terminal = os.openpty()
        stack.callback(os.close, output)
        try:
            with self._restarting:
                self.output = BaresipOutput()
                self._process = subprocess.Popen(
                    [program.path, "-4", "-s", "-f", str(folder)],
                    stdin=subprocess.DEVNULL,
                    stdout=terminal,
                    stderr=terminal,
                    pass_fds=[secret],
                    cwd=folder,  # baresip turns core dumps on, and one would hold the password.
                    start_new_session=True,
                    env=os.environ | {"ALSA_CONFIG_PATH": config_path(folder / "alsa.conf")},
                )
            watcher.write(b"%d\n" % self._process.pid)
        finally:
            os.close(terminal)
        return output

    def _follow(self, terminal: int) -> None:
        assert self._process
        pending = b""
        with suppress(OSError):  # The end of a terminal is an error.
            while data := os.read(terminal, 4096):
                *lines, pending = re.split(rb"[\r\n]+", pending[-4096:] + data)
                for line in lines:
                    self.output.add_line(line.decode(errors="replace"))
                self._act_on_output()
        self.ready.clear()
        status, complaint = self._process.wait(), self.output.complaint
        reason = f": {complaint}" if complaint and status > 0 else ""
        was_replaced = self.has_replaced(self.output)
        self.problem = None if was_replaced else f"baresip stopped with status {status}{reason}"

    def _act_on_output(self) -> None:
        with self._restarting:
            if self.has_replaced(self.output):
                return
            # libre would send a wrong password 15 times without a pause, and has no setting against that.
            if len(self.output.challenges) >= _MAX_CHALLENGES and not self._has_call:
                self.restart(is_password_refused=True)
            elif self.output.is_ready:
                self.problem = None
                self.ready.set()
