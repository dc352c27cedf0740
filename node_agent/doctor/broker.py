"""The way to the host: the connection, a publish that comes back, and the host's answer."""

import ipaddress
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from bandwatch.errors import BandwatchError, InputError, LinkError
from bandwatch.link.connection import Link
from bandwatch.link.endpoint import Endpoint
from bandwatch.link.health import HEALTH_S
from bandwatch.link.topics import encode
from bandwatch.settings import Settings
from bandwatch.settings.broker import Broker
from node_agent.agent import HEARTBEAT_S
from node_agent.doctor.finding import Finding, skipped
from node_agent.doctor.traffic import Traffic

_CONNECT_S = 8.0
_ECHO_S = 4.0
# Long enough for any node under this name to be heard.
_BEAT_S = HEARTBEAT_S + 0.5
# A receipt may take an epoch's deadline and 3 s more.
_RECEIPT_S = 5.0
_POLL_S = 0.05


def is_on_this_machine(broker: Broker) -> bool:
    try:
        host = Endpoint.of(broker).host
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except (InputError, ValueError):
        return False


def check_broker(settings: Settings, node_running: bool) -> Iterator[Finding]:
    if settings.consensus.enabled:
        why = "this node decides with its neighbours, and needs no broker"
        yield from skipped(why, "broker", "publish", "host", "node")
        return
    traffic = Traffic(settings, node_running)
    try:
        link = _connect(settings.broker, traffic)
    except BandwatchError as error:
        yield Finding.failure("broker", error.fault, "check the settings under [broker]")
        yield from skipped("needs the broker", "publish", "host", "node")
        return
    with closing(link):
        yield _connection(settings.broker, link.endpoint)
        _listen(link, traffic, _BEAT_S, lambda: False)
        if node_running:
            _listen(link, traffic, _RECEIPT_S, lambda: traffic.all_well)
        else:
            _listen(link, traffic, HEALTH_S, lambda: traffic.hosts_told)
        # A live node's heartbeats are proof enough, and a goodbye would then be untrue.
        if not traffic.node_heard:
            link.publish(traffic.status_topic, encode(traffic.goodbye(time.time())))
            _listen(link, traffic, _ECHO_S, lambda: traffic.echoed)
    yield from (traffic.publish_finding(), traffic.host_finding(), traffic.node_finding())


def _connect(broker: Broker, traffic: Traffic) -> Link:
    link = Link(broker, traffic.filters, quiet=True)
    try:
        _listen(link, traffic, _CONNECT_S, lambda: link.connected or link.fault is not None)
        if link.fault:
            raise LinkError.of(link.fault)
        if not link.connected:
            raise LinkError(
                f"{link.endpoint} did not answer in {_CONNECT_S:g} s",
                "check the address, any firewall, and whether that port wants mqtt:// or mqtts://",
            )
    except LinkError:
        link.close()
        raise
    return link


def _listen(link: Link, traffic: Traffic, seconds: float, enough: Callable[[], bool]) -> None:
    end_s = time.monotonic() + seconds
    while not enough() and time.monotonic() < end_s:
        for message in link.poll(_POLL_S):
            traffic.add(message)


def _connection(broker: Broker, endpoint: Endpoint) -> Finding:
    login = f" as {endpoint.username!r}" if endpoint.username else ""
    detail = f"connected to {endpoint}{login}"
    if endpoint.tls:
        return Finding("broker", "ok", f"{detail}, and its certificate is trusted")
    if is_on_this_machine(broker):
        return Finding("broker", "ok", detail)
    scheme = "wss" if endpoint.path else "mqtts"
    fix = f"give the broker a certificate, and use {scheme}:// with ca_file"
    return Finding("broker", "warn", f"{detail}, without encryption", fix)
