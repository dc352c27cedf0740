"""Passwords, TLS and client certificates, against Mosquitto."""

import os
import subprocess
from contextlib import closing

import pytest

from bandwatch.errors import InputError, LinkError
from bandwatch.link.connection import Link
from bandwatch.link.endpoint import Endpoint
from bandwatch.messages import Heartbeat
from bandwatch.settings import load_settings
from bandwatch.settings.broker import Broker
from node_agent.uplink.mqtt import MqttUplink
from tests.support.command import run, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.needs import tool

SECRET = "s3cret p@ss/é"


@pytest.fixture(autouse=True)
def _no_inherited_password(monkeypatch):
    monkeypatch.delenv("BANDWATCH_PASSWORD", raising=False)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def openssl(arguments):
        subprocess.run(
            [tool("openssl"), *arguments.split()], cwd=folder, check=True, capture_output=True
        )

    def certify(name, more):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        openssl(f"req -x509 {key} -subj /CN={name} -out {name}.crt {more}")

    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for authority in ("ca", "other-ca"):
        certify(authority, "-addext keyUsage=keyCertSign")
    certify("broker", f"{signed} -addext subjectAltName=IP:127.0.0.1")
    certify("elsewhere", f"{signed} -addext subjectAltName=DNS:elsewhere.invalid")
    certify("north", signed)
    openssl("pkey -in north.key -aes128 -passout pass:phrase -out locked.key")
    return folder


def tls(keys, name="broker"):
    return f"cafile {keys}/ca.crt\ncertfile {keys}/{name}.crt\nkeyfile {keys}/{name}.key\n"


def secure(broker):
    return broker.url.replace("mqtt", "mqtts")


@pytest.fixture
def guarded(tmp_path):
    users = tmp_path / "users"
    command = [tool("mosquitto_passwd", "mosquitto"), "-c", "-b", users, "north", SECRET]
    subprocess.run(command, check=True)
    with Mosquitto(tmp_path, f"password_file {users}") as broker:
        yield broker


def echoes(*topics, **settings):
    """Publish on each topic, and return those that come back by the time that the last does."""
    seen = []
    with closing(Link(Broker(**settings), ["#"])) as link:
        wait_until(lambda: link.poll(0.05) or link.connected, "the connection")
        for topic in topics:
            link.publish(topic, b"")
        wait_until(
            lambda: seen.extend(m.topic for m in link.poll(0.05)) or topic in seen, "an echo"
        )
    return seen


def test_a_password_from_a_file_the_environment_or_the_url(guarded, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO")
    assert echoes("t", url=guarded.url.replace("//", "//north:s3cret%20p%40ss%2Fé@"))
    monkeypatch.setenv("BANDWATCH_PASSWORD", SECRET)
    assert echoes("t", url=guarded.url, username="north")
    monkeypatch.setenv("BANDWATCH_PASSWORD", "the file wins")
    (tmp_path / "password").write_text(f"{SECRET}\r\n", encoding="utf-8-sig")
    assert echoes("t", url=guarded.url, username="north", password_file=tmp_path / "password")
    assert caplog.messages == [f"connected to {guarded.url}"] * 3


def test_a_wrong_password_stops_a_host_and_a_node_and_is_not_shown(guarded, tmp_path):
    url = guarded.url.replace("//", "//north:hunter2@")
    error = run("fusion", "--broker", url, cwd=tmp_path, status=1).stderr
    assert "refused the login" in error
    assert "hunter2" not in error
    settings = load_settings(None, {"broker.url": url, "node.id": "north"})
    assert "hunter2" not in repr(settings) + repr(Endpoint.of(settings.broker))
    with (
        closing(MqttUplink(settings)) as uplink,
        pytest.raises(LinkError, match="refused the login"),
    ):
        wait_until(lambda: uplink.beat(Heartbeat(node="north")), "the refusal")


def test_a_login_that_once_worked_is_tried_for_ever(guarded, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("BANDWATCH_PASSWORD", SECRET)
    users = (tmp_path / "users").read_text()
    with closing(Link(Broker(url=guarded.url, username="north"), ["t"])) as link:
        for text, condition in (
            (users, lambda: link.connected),
            (users.replace("north", "south"), lambda: "refused the login" in caplog.text),
            (users, lambda: link.connections == 2),
        ):
            guarded.kill()
            (tmp_path / "users").write_text(text)
            guarded.start()
            wait_until(lambda met=condition: link.poll(0.05) or met(), "the next state")


def test_tls_verifies_the_authority(keys, tmp_path):
    with Mosquitto(tmp_path, tls(keys) + "allow_anonymous true") as broker:
        assert echoes("t", url=secure(broker), ca_file=keys / "ca.crt")
        for ca_file in (None, keys / "other-ca.crt"):
            with pytest.raises(LinkError, match="cannot trust the certificate"):
                echoes("t", url=secure(broker), ca_file=ca_file)


def test_tls_verifies_the_name(keys, tmp_path):
    config = tls(keys, "elsewhere") + "allow_anonymous true"
    with Mosquitto(tmp_path, config) as broker, pytest.raises(LinkError, match="mismatch"):
        echoes("t", url=secure(broker), ca_file=keys / "ca.crt")


def test_a_client_certificate_is_the_identity_that_the_acl_sees(keys, tmp_path, caplog):
    (tmp_path / "acl").write_text("pattern read #\npattern write report/%u\n")
    config = f"require_certificate true\nuse_identity_as_username true\nacl_file {tmp_path}/acl"
    with Mosquitto(tmp_path, tls(keys) + config) as broker:
        trust = {"url": secure(broker), "ca_file": keys / "ca.crt"}
        identity = {"cert_file": keys / "north.crt", "key_file": keys / "north.key"}
        assert echoes("report/south", "report/north", **trust, **identity) == ["report/north"]
        with closing(Link(Broker(**trust), ["t"])) as link:
            wait_until(lambda: link.poll(0.05) or "cert_file" in caplog.text, "the hint")
            assert not link.connections


@pytest.mark.parametrize(
    "url",
    [
        "http://u:hunter2@h",
        "mqtt://u:hunter2/x@h",
        "mqtt://u:hunter2",
        "mqtt://",
        "mqtt://[",
        "a..b",
    ],
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="must be mqtt://HOST") as caught:
        Endpoint.of(Broker(url=url))
    assert "hunter2" not in str(caught.value)


def test_urls_get_their_default_ports():
    urls = [str(Endpoint.of(Broker(url=url))) for url in ("pi", "MQTTS://pi/", "mqtt://[::1]:9")]
    assert urls == ["mqtt://pi:1883", "mqtts://pi:8883", "mqtt://[::1]:9"]


@pytest.mark.parametrize(
    ("files", "error"),
    [
        ({"ca_file": "missing"}, "cannot load ca_file"),
        ({"ca_file": "ca.key"}, "cannot load ca_file"),
        ({"key_file": "north.key"}, "needs its certificate"),
        ({"cert_file": "north.crt", "key_file": "ca.key"}, "belong together"),
        ({"cert_file": "north.crt", "key_file": "locked.key"}, "is encrypted"),
        ({"password_file": "ca.crt"}, "must hold one line"),
        ({"password_file": os.devnull}, "must hold one line"),
    ],
)
def test_unusable_files_are_named_before_any_connection(keys, files, error):
    with pytest.raises(InputError, match=error):
        Endpoint.of(Broker(url="mqtts://pi", **{key: keys / name for key, name in files.items()}))


def test_tls_files_with_a_plain_url_are_an_error_not_plain_text(keys):
    with pytest.raises(InputError, match="use mqtts://"):
        Endpoint.of(Broker(url="mqtt://pi", ca_file=keys / "ca.crt"))
