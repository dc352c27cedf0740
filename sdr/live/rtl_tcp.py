"""A dongle behind an rtl_tcp server."""

import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bandwatch.addresses import Address, parse_address
from bandwatch.clock import uptime_s
from bandwatch.errors import Fault, SourceError
from bandwatch.settings.radio import Radio
from sdr.live import rtl2832
from sdr.live.connection import (
    STALL_S,
    Arrivals,
    OutageError,
    read_exactly,
    setting_up,
    unframed_arrivals,
)
from sdr.live.retuning import Retuner
from sdr.live.rtl2832 import COMMAND, HEADER, MAGIC, Command
from sdr.live.rtl_tcp_retunes import TcpRetunes
from sdr.live.source import TunableSource
from sdr.source import Tuning

DEFAULT_PORT = 1234
_LAST_COMMAND_S = 0.3
# The server streams while it carries out the commands, which restart the tuner and retune it.
COMMANDS_S = 0.5
# A retune was seen to take 88 ms. This covers one of 130 ms, and a local network's round trip.
_ALLOWANCE_S = 0.16
_DIRECT_ON_V4 = Fault(
    "direct_sampling",
    "the server's tuner is that of a Blog V4, which hears nothing by direct sampling",
    "if it is a V4, give --direct-sampling off, and it reaches HF through its upconverter",
)


def open_rtl_tcp(radio: Radio) -> TunableSource:
    return TunableSource(_TcpConnection(radio))


def _address(source: str) -> Address:
    _, slashes, rest = source.partition("://")
    host, port = parse_address(
        rest.rstrip("/") if slashes else "",
        form="rtl_tcp://HOST:PORT, like rtl_tcp://192.168.1.20:1234",
        default_port=DEFAULT_PORT,
    )
    # The address is part of a calibration's key, so its spelling must not matter.
    return Address(host.lower(), port)


class _TcpConnection:
    """Reaches a dongle through an rtl_tcp server."""

    # The server queues half a minute of samples for a slow link. Only reconnecting clears them.
    max_lost_s = 0.25
    reopens = True

    def __init__(self, radio: Radio) -> None:
        rtl2832.check_whole_hertz(radio)
        self._radio = radio
        self._address = _address(radio.source)
        self.name = f"rtl_tcp://{self._address}"
        identity = rtl2832.radio_name(self.name, radio)
        self.tuning = Tuning(identity, radio.rate_hz, radio.centre_hz, radio.gain_db)
        # Servers for other radios take other rates, so an odd one is not refused.
        self.rate_advice = (
            f"check that the server runs at that --rate and that the network carries "
            f"{radio.rate_hz * 16e-6:.1f} Mbit/s"
            if rtl2832.is_dongle_rate(radio.rate_hz)
            else f"an RTL-SDR takes a --rate {rtl2832.RATES}"
        )
        self._has_answered = self._has_run = False
        self._tuner = rtl2832.UNKNOWN_TUNER
        self.settle_s = _ALLOWANCE_S if radio.retune_s is None else radio.retune_s
        self.retuner = Retuner(self.name, self._out_of_reach)

    def arrivals(self, stop: threading.Event) -> Arrivals:
        try:
            connection = socket.create_connection(self._address, STALL_S)
        except OSError as error:
            raise OutageError(
                f"cannot reach {self.name}: {error.strerror or error}",
                "start rtl_tcp there, with -a set to an address that this machine can reach",
            ) from None
        with connection, setting_up(lambda: self._has_run):
            try:
                # A retune must not wait for the acknowledgement of the command before it.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._tuner = self._read_tuner(connection, stop)
                self._tune(connection, self._tuner)
                self._has_run = True
                yield from self._stream(connection, stop)
            except TimeoutError:
                raise OutageError(
                    f"{self.name} is connected but sends no samples",
                    "if that lasts, replug its dongle and restart rtl_tcp",
                ) from None
            except (EOFError, OSError):
                pass
            finally:
                if self._radio.bias_tee:
                    _switch_bias_tee_off(connection)
        raise OutageError(
            f"{self.name} closed the connection", "if it does not come back, restart rtl_tcp there"
        )

    def _stream(self, connection: socket.socket, stop: threading.Event) -> Arrivals:
        tuned_s = uptime_s() + COMMANDS_S
        retunes = TcpRetunes(connection, self.settle_s, self._radio.rate_hz)
        with self.retuner.sending(retunes.send):
            for iq, arrived_s in unframed_arrivals(
                connection.fileno(), np.dtype(np.uint8), self._radio.rate_hz, stop, None
            ):
                if (done_s := retunes.done_s(arrived_s)) is not None:
                    self.retuner.succeeded(done_s)
                if arrived_s >= tuned_s:
                    yield iq, arrived_s

    def _out_of_reach(self, low_hz: float, high_hz: float) -> Fault | None:
        """Refused, unlike a fixed centre, since the server would never say that a hop failed."""
        direct, may_be_v4 = self._radio.direct_sampling != "off", self._tuner == rtl2832.R828D
        return rtl2832.out_of_reach(
            self._tuner, low_hz, high_hz, direct=direct, upconverts=may_be_v4
        )

    def _read_tuner(self, connection: socket.socket, stop: threading.Event) -> int:
        try:
            header = read_exactly(connection.fileno(), HEADER.size, stop)
        except TimeoutError:
            raise OutageError(
                f"{self.name} sends no header",
                "rtl_tcp serves one client at a time, so close the other one, or check the port",
            ) from None
        magic, tuner, _ = HEADER.unpack(header.tobytes())
        if magic != MAGIC:
            kind = OutageError if self._has_answered else SourceError
            raise kind(f"{self.name} is not an rtl_tcp server", "check the host and the port")
        self._has_answered = True
        return int(tuner)

    def _tune(self, connection: socket.socket, tuner: int) -> None:
        radio = self._radio
        if (centre_hz := self.retuner.opening()) is not None:
            radio = radio.model_copy(update={"centre_hz": centre_hz})
        # The server never says which gain it took, so ask for one that the tuner has.
        gain_db = rtl2832.nearest_gain_db(rtl2832.gains_db(tuner), radio.gain_db)
        direct = rtl2832.DIRECT_SAMPLING[radio.direct_sampling]
        caution = _caution(radio, tuner, min(radio.centre_hz, self.retuner.lowest_hz))
        self.tuning = replace(self.tuning, gain_db=None if direct else gain_db, caution=caution)
        # The server keeps its last client's settings, so every one is sent, and the order matters.
        # Direct sampling undoes the rate's IF filter, and test mode shares a register with the AGC.
        # The vendor's server takes offset tuning for the bias tee.
        commands = {
            Command.DIRECT_SAMPLING: direct,
            Command.OFFSET_TUNING: 0,
            Command.TEST_MODE: 0,
            Command.CRYSTAL: rtl2832.CRYSTAL_HZ,
            Command.RATE: radio.rate_hz,
            Command.PPM: radio.ppm,
            Command.CENTRE: radio.centre_hz,
            Command.AGC: 0,
            Command.MANUAL_GAIN: 1,
            Command.GAIN: gain_db * 10,
            Command.BIAS_TEE: radio.bias_tee,
        }
        if tuner in (rtl2832.R828D, rtl2832.UNKNOWN_TUNER):
            # It sets the tuner's crystal too, and these may have one of their own.
            del commands[Command.CRYSTAL]
        if direct:
            del commands[Command.MANUAL_GAIN], commands[Command.GAIN]
        connection.sendall(b"".join(COMMAND.pack(c, round(v) % 2**32) for c, v in commands.items()))


def _caution(radio: Radio, tuner: int, lowest_hz: float) -> Fault | None:
    """Nothing is refused, since servers for other radios claim an R820T and reach further."""
    direct, may_be_v4 = radio.direct_sampling != "off", tuner == rtl2832.R828D
    if direct and may_be_v4:
        return _DIRECT_ON_V4
    fault = rtl2832.out_of_range(tuner, radio.centre_hz, direct=direct, upconverts=may_be_v4)
    if fault:
        cause = f"if the server's radio is an RTL-SDR, it listens elsewhere: {fault.cause}"
        return replace(fault, cause=cause)
    return None if direct or may_be_v4 else rtl2832.near_lower_edge(tuner, lowest_hz)


def _switch_bias_tee_off(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.settimeout(_LAST_COMMAND_S)
        connection.sendall(COMMAND.pack(Command.BIAS_TEE, 0))
        # Closing at once would reset the connection before the server has read the command.
        deadline_s = time.monotonic() + _LAST_COMMAND_S
        while time.monotonic() < deadline_s and connection.recv(2**16):
            pass
