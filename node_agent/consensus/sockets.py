"""The node's UDP socket, and its neighbours' addresses."""

import ipaddress
import socket
from collections.abc import Sequence
from typing import Any

from bandwatch.addresses import Address
from bandwatch.errors import InputError, LinkError
from bandwatch.settings.consensus import split_address

SocketAddress = tuple[Any, ...]


def bind(listen: str) -> socket.socket:
    family, address = _resolve(listen, socket.AF_UNSPEC)
    sock = None
    try:
        sock = socket.socket(family, socket.SOCK_DGRAM)
        sock.bind(address)
    except OSError as error:
        if sock:
            sock.close()
        raise LinkError(
            f"cannot listen on {listen}: {error.strerror}",
            "set consensus.listen to an address of this machine and a free port",
        ) from error
    return sock


def find_neighbours(names: Sequence[str], sock: socket.socket) -> list[SocketAddress]:
    """Each neighbour's address, as `sock` will see it."""
    own = sock.getsockname()
    own_ip = ipaddress.ip_address(own[0])
    addresses: list[SocketAddress] = []
    for name in names:
        _, address = _resolve(name, sock.family)
        ip = ipaddress.ip_address(address[0])
        if ip.is_unspecified or ip.is_multicast:
            raise InputError(f"neighbour {name} is not one machine", "give that node's own address")
        if address == own:
            raise InputError(
                f"neighbour {name} is this node", "remove it from consensus.neighbours"
            )
        if address in addresses:
            raise InputError(
                f"neighbour {name} is listed twice in consensus.neighbours", "keep one"
            )
        if own_ip.is_loopback and not ip.is_loopback:
            raise InputError(
                f"neighbour {name} cannot be reached from {show(own)}, which is loopback",
                f"set consensus.listen to this machine's own address, or to 0.0.0.0:{own[1]}",
            )
        addresses.append(address)
    return addresses


def show(address: SocketAddress) -> str:
    return str(Address(*address[:2]))


def _resolve(name: str, family: socket.AddressFamily) -> tuple[socket.AddressFamily, SocketAddress]:
    try:
        found = socket.getaddrinfo(*split_address(name), family, socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise LinkError(
            f"cannot find the address of {name}",
            "check the spelling, and that consensus.listen and all neighbours are IPv4 or all "
            "are IPv6",
        ) from error
    # IPv4 first, so that `localhost` means the same on every machine.
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address
