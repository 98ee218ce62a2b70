"""Announcing the service on the local network, where Home Assistant looks for it."""

import ipaddress
import logging
import re
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import ifaddr
from zeroconf.asyncio import AsyncServiceInfo, AsyncZeroconf

from ....dsp import VoxdialError
from ..serving import Address

SERVICE = "_wyoming._tcp.local."

log = logging.getLogger(__name__)


def announced_addresses(address: Address) -> list[str]:
    """The IPv4 addresses by which other machines can reach a listener."""
    host = ipaddress.ip_address(address.host)
    own = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips if isinstance(each.ip, str))
    found = [
        each for each in own if (host.is_unspecified or each == address.host) and not each.startswith("127.")
    ]
    if not found or host.version != 4:
        raise VoxdialError(
            "--announce needs an IPv4 address that other machines can reach, as in --listen 0.0.0.0:10400"
        )
    return found


@asynccontextmanager
async def announced(addresses: list[str], port: int) -> AsyncIterator[None]:
    name = f"voxdial-{re.sub(r'[^A-Za-z0-9-]', '-', socket.gethostname().partition('.')[0])[:40]}"
    info = AsyncServiceInfo(
        SERVICE, f"{name}.{SERVICE}", port, parsed_addresses=addresses, server=f"{name}.local."
    )
    async with AsyncZeroconf(addresses) as responder:
        await (await responder.async_register_service(info, allow_name_change=True))
        log.info("announced as %s", info.name)
        yield
