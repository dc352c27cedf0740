"""Settings, the key and addresses. Nothing here sends a packet."""

import socket

import pytest

from bandwatch.errors import InputError, LinkError
from bandwatch.settings import Settings, load_settings
from node_agent.consensus.key import KEY_VARIABLE, load_key
from node_agent.consensus.sockets import bind, find_neighbours, show

SECRET = "0123456789abcdef" * 2


@pytest.fixture
def sock():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        yield sock


def test_consensus_is_off_and_on_loopback_by_default():
    assert not Settings().consensus.enabled
    assert Settings().consensus.listen.startswith("127.0.0.1:")


def test_a_settings_file_turns_it_on(tmp_path):
    path = tmp_path / "node.toml"
    path.write_text('[consensus]\nneighbours = "a.lan:1, [::1]:2"\nkey_file = "key"\n')
    consensus = load_settings(path).consensus
    assert consensus.enabled
    assert consensus.neighbours == ("a.lan:1", "[::1]:2")
    assert consensus.key_file == tmp_path / "key"


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        *[("neighbours", [a], "HOST:PORT") for a in ("pi", "pi:0", "pi:65536", "::1:7", ":7")],
        ("listen", "udp://pi:7447", "HOST:PORT"),
        ("neighbours", [f"pi:{port}" for port in range(1, 18)], "at most 16"),
        ("wait_s", 0.1, "10 × round_s"),
        ("wait_s", 4, "2 × wait_s"),
        ("key", SECRET, "key_file"),
    ],
)
def test_bad_settings_name_the_fix(key, value, advice):
    with pytest.raises(InputError, match=advice) as caught:
        load_settings(overrides={f"consensus.{key}": value})
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_it_was_saved(tmp_path, monkeypatch, encoding):
    (tmp_path / "key").write_bytes(f"{SECRET}\r\n".encode(encoding))
    monkeypatch.setenv(KEY_VARIABLE, f"\ufeff{SECRET.upper()}\n")
    assert load_key(tmp_path / "key") == SECRET.encode()
    assert load_key(None) == SECRET.upper().encode()


def test_a_missing_or_short_key_is_refused_and_not_shown(monkeypatch):
    monkeypatch.delenv(KEY_VARIABLE, raising=False)
    with pytest.raises(InputError, match="needs a shared key"):
        load_key(None)
    monkeypatch.setenv(KEY_VARIABLE, SECRET[:-1])
    with pytest.raises(InputError, match="under 32 characters") as caught:
        load_key(None)
    assert SECRET[:8] not in str(caught.value)


def test_a_taken_port_is_explained(sock):
    with pytest.raises(LinkError, match=r"cannot listen on .*a free port"):
        bind(show(sock.getsockname()))


@pytest.mark.parametrize(
    ("names", "advice"),
    [
        (["127.0.0.1:{own}"], "is this node"),
        (["127.0.0.1:9", "localhost:9"], "listed twice"),
        (["0.0.0.0:9"], "not one machine"),
        (["192.0.2.1:9"], "which is loopback"),
        (["[::1]:9"], "IPv4 or all are IPv6"),
    ],
)
def test_unusable_neighbours_are_explained(sock, names, advice):
    with pytest.raises((InputError, LinkError), match=advice):
        find_neighbours([name.format(own=sock.getsockname()[1]) for name in names], sock)
