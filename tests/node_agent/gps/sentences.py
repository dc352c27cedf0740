"""NMEA as a receiver sends it, made without the library that reads it."""

from datetime import UTC, datetime
from functools import reduce
from operator import xor


def sentence(body):
    return f"${body}*{reduce(xor, body.encode(), 0):02X}\r\n".encode()


def rmc(time_s, *, status="A", position="4636.900,N,01415.900,E", mode=",A", talker="GP"):
    stamp = datetime.fromtimestamp(time_s, UTC)
    clock = f"{stamp:%H%M%S.%f}"[:9]
    return sentence(f"{talker}RMC,{clock},{status},{position},0.1,,{stamp:%d%m%y},,{mode}")
