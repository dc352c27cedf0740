"""The rtl_tcp client, against scripted servers and against Debian's own."""

import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from bandwatch.errors import SourceError
from sdr.live import rtl_tcp
from tests.support.command import wait_until
from tests.support.listening import listen, radio_settings
from tests.support.numbered import check_stamps, numbered
from tests.support.standin import debian_rtl_tcp

RATE_HZ = 250_000


@contextmanager
def server(*scripts):
    """Gives each connection in turn to a script. The last script takes all that remain."""

    def accept():
        with suppress(OSError):
            for turn in range(1000):
                with listener.accept()[0] as connection, suppress(OSError):
                    scripts[min(turn, len(scripts) - 1)](connection)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"rtl_tcp://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            listener.shutdown(socket.SHUT_RDWR)


def header(connection, tuner=5):
    connection.sendall(b"RTL0" + struct.pack(">II", tuner, 29))


def silence(connection):
    while connection.recv(100):
        pass


def stream(connection, backlog_s=0.0):
    """In real time, cut in the middle of samples."""
    header(connection)
    first, unsent = int((time.time() - backlog_s) * RATE_HZ), b""
    while True:
        time.sleep(max((first + 5000) / RATE_HZ - time.time(), 0))
        data = unsent + numbered(first, 5000).tobytes()
        connection.sendall(data[:-1])
        first, unsent = first + 5000, data[-1:]


def cut_mid_sample(connection):
    header(connection)
    connection.recv(100)
    connection.sendall(b"\x80" * 1001)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (lambda c: (header(c), silence(c)), "connected but sends no samples"),
        (silence, "one client at a time"),
        (lambda c: c.sendall(b"RTL0\0"), "closed the connection"),
        (cut_mid_sample, "closed the connection"),
    ],
    ids=["header only", "no header", "cut header", "cut sample"],
)
def test_it_says_what_went_wrong_and_reconnects(script, message):
    with server(script, stream) as url, listen(url) as radio:
        radio.fault(message)
        assert radio.block().after_gap
    check_stamps(radio.blocks, RATE_HZ)


def test_a_stale_backlog_is_discarded():
    with server(lambda c: stream(c, backlog_s=20)) as url, listen(url) as radio:
        radio.unbroken(0.1)
    check_stamps(radio.blocks, RATE_HZ)


def test_a_server_that_is_not_there_yet_is_waited_for():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with listen(f"rtl_tcp://127.0.0.1:{closed.getsockname()[1]}") as radio:
            radio.fault("Connection refused; start rtl_tcp")


def test_another_protocol_is_refused():
    with (
        server(lambda c: (c.sendall(b"SSH-2.0-OpenSSH_9.2\r\n"), silence(c))) as url,
        listen(url) as radio,
        pytest.raises(SourceError, match="not an rtl_tcp server"),
    ):
        radio.block()


@pytest.mark.parametrize(("tuner", "gain_db"), [(1, 29.0), (2, 19.2), (6, 29.7), (0, 30.1)])
def test_the_gain_is_one_that_the_tuner_has(tuner, gain_db):
    commands = {}

    def script(connection):
        header(connection, tuner)
        commands.update(struct.iter_unpack(">Bi", connection.recv(35, socket.MSG_WAITALL)))

    with server(script) as url:
        link = rtl_tcp._TcpConnection(radio_settings(url, gain_db=30.1).radio)
        with pytest.raises(rtl_tcp.OutageError):
            next(link.arrivals(threading.Event()))
    assert (commands[4], link.tuning.gain_db) == (round(gain_db * 10), gain_db)


def test_debians_server_is_tuned_shared_in_turn_and_left_with_its_bias_tee_off(dongles):
    with debian_rtl_tcp() as url:
        options = {"rate_hz": 1_024_000, "centre_hz": "868.3M", "ppm": -7, "gain_db": 31}
        with listen(url, bias_tee=True, **options) as first:
            first.block()
            wanted = {"rate": 1_024_000, "centre": 868_300_000, "ppm": -7, "gain": 297}
            wanted |= {"manual_gain": 1, "agc": 0, "bias_tee": 1}
            assert {name: dongles.calls(name)[-1] for name in wanted} == wanted
            with listen(url, **options) as second:
                second.fault("one client at a time")
        wait_until(lambda: dongles.calls("bias_tee")[-1] == 0, "the bias tee to go off")
    check_stamps(first.blocks, 1_024_000)
