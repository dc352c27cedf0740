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
        while 14 not in commands:  # The bias tee comes last.
            commands.update([struct.unpack(">Bi", connection.recv(5, socket.MSG_WAITALL))])

    with server(script) as url:
        link = rtl_tcp._TcpConnection(radio_settings(url, gain_db=30.1).radio)
        with pytest.raises(rtl_tcp.OutageError):
            next(link.arrivals(threading.Event()))
    assert (commands[4], link.tuning.gain_db) == (round(gain_db * 10), gain_db)


def test_nothing_that_an_earlier_client_set_stays_set(dongles):
    left = {"direct_sampling": 2, "test_mode": 1, "bias_tee": 1}
    dongles.retune_in(0.05)
    with debian_rtl_tcp() as url:
        with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as earlier:
            for command in ((11, 28_799_000), (9, 2), (7, 1), (14, 1)):
                earlier.sendall(struct.pack(">BI", *command))
            wait_until(lambda: dongles.state(*left) == left, "the earlier client's settings")
        with listen(url, rate_hz="1.024M") as radio:
            radio.block()
            wanted = dict.fromkeys(left, 0) | {"rate": 1_024_000, "gain": 297, "if_auto": 0}
            assert dongles.state(*wanted) == wanted
            assert dongles.calls("centre")[-1] == pytest.approx(433.92e6, abs=500)


@pytest.mark.parametrize(
    ("tuner", "centre", "direct", "caution"),
    [
        (5, "2.44G", "off", "cannot tune to 2.44GHz; its R820T tuner reaches from 24MHz"),
        (5, "7.1M", "off", "--direct-sampling q"),
        (5, "25M", "off", "may tune this dongle to another frequency"),
        (5, "433M", "q", "ends at 28.8MHz"),
        (6, "7.1M", "q", "upconverter"),
        (4, "350M", "off", "from 146MHz to 308MHz and from 438MHz"),
        (5, "7.1M", "q", "None"),
        (6, "7.1M", "off", "None"),
        (1, "2G", "off", "None"),
        (0, "2.44G", "off", "None"),
    ],
)
def test_a_tuning_that_the_server_cannot_take_is_cautioned(tuner, centre, direct, caution):
    with server(lambda c: (header(c, tuner), c.recv(100))) as url:
        radio = radio_settings(url, centre_hz=centre, direct_sampling=direct).radio
        link = rtl_tcp._TcpConnection(radio)
        with pytest.raises(rtl_tcp.OutageError):
            next(link.arrivals(threading.Event()))
    assert caution in str(link.tuning.caution)


def test_debians_server_is_tuned_shared_in_turn_and_left_with_its_bias_tee_off(dongles):
    with debian_rtl_tcp() as url:
        options = {"rate_hz": 1_024_000, "centre_hz": "868.3M", "ppm": -7, "gain_db": 31}
        with listen(url, bias_tee=True, **options) as first:
            first.block()
            wanted = {"rate": 1_024_000, "ppm": -7, "gain": 297}
            wanted |= {"manual_gain": 1, "agc": 0, "bias_tee": 1}
            assert dongles.state(*wanted) == wanted
            with listen(url, **options) as second:
                second.fault("one client at a time")
        wait_until(lambda: dongles.calls("bias_tee")[-1] == 0, "the bias tee to go off")
    check_stamps(first.blocks, 1_024_000)
