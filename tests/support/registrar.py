"""Kamailio on loopback, as a provider: a registrar and proxy that checks passwords."""

import os
import signal
import socket
import subprocess
from contextlib import suppress

import pytest
from telephony import eventually, free_port

_PROGRAM = "/usr/sbin/kamailio"
_CONFIG = """#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=off
listen=udp:{address}
listen=tcp:{address}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "textops.so"
loadmodule "siputils.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
loadmodule "auth.so"
modparam("registrar", "min_expires", 1)
modparam("registrar", "max_expires", {expires_s})

request_route {{
    if (has_totag()) {{
        if (loose_route() || t_check_trans()) t_relay();
        exit;
    }}
    if (is_method("CANCEL")) {{
        if (t_check_trans()) t_relay();
        exit;
    }}
    if (!pv_auth_check("$fd", "$env(PASSWORD)", "0", "0")) {{
        auth_challenge("$fd", "1");
        exit;
    }}
    if (is_method("REGISTER")) {{
        save("location", "0x04");
        exit;
    }}
    consume_credentials();
    remove_hf("Route");
    if (!lookup("location")) {{
        send_reply("404", "Not Found");
        exit;
    }}
    record_route();
    t_relay();
}}
"""


class Registrar:
    """Every user has the same password. It relays only to those who have registered."""

    def __init__(self, folder, password, expires_s=600):
        if not os.access(_PROGRAM, os.X_OK):
            pytest.skip("needs the Debian package kamailio")
        folder.mkdir()
        self._folder, self._port, self.password = folder, free_port(), password
        self.address = f"127.0.0.1:{self._port}"
        (folder / "config").write_text(_CONFIG.format(address=self.address, expires_s=expires_s))
        self.start()

    def start(self):
        command = [_PROGRAM, "-DD", "-E", "-m", "16", "-f", self._folder / "config", "-Y", self._folder]
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, env={"PASSWORD": self.password}, start_new_session=True
            )
        eventually(self._listens)

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def stop(self):
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
