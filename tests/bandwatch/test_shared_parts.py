"""Faults, back-off, throttling and addresses, which every other part relies on."""

import logging
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.addresses import Address, parse_address
from bandwatch.backoff import Backoff
from bandwatch.errors import Fault, InputError, LinkError
from bandwatch.throttle import Throttle


def test_an_error_carries_its_fault_as_fields_also_between_processes():
    error = pickle.loads(pickle.dumps(LinkError("a; b is down", "start it", code="no_broker")))
    assert error.fault == Fault("no_broker", "a; b is down", "start it")
    assert str(error) == "a; b is down; start it"
    assert InputError("only a cause").fault == Fault("input", "only a cause")


def test_pauses_double_up_to_the_limit_and_start_again_after_a_healthy_run():
    backoff = Backoff(1, 5, healthy_s=30)
    assert [backoff.next_s(lasted_s) for lasted_s in (0, 0, 0, 29, 30, 0)] == [1, 2, 4, 5, 1, 2]


def test_jitter_spreads_pauses_over_their_upper_half():
    pauses_s = {Backoff(2, 2, jitter=True).next_s() for _ in range(50)}
    assert len(pauses_s) > 1 and 1 <= min(pauses_s) <= max(pauses_s) <= 2


def test_each_key_warns_once_an_interval_and_the_keys_are_bounded(caplog):
    throttle = Throttle(logging.getLogger("test"), 60)
    times = [("a", 0), ("a", 59), ("b", 59), ("a", 60), ("b", 61)]
    assert [throttle.warn(key, key, now_s) for key, now_s in times] == [1, 0, 1, 1, 0]
    assert caplog.messages == ["a", "b", "a"]
    assert sum(throttle.warn(key, key, 1000) for key in range(100)) == 20


@pytest.mark.parametrize(
    ("text", "options", "address"),
    [
        (" hub.local:1883 ", {}, ("hub.local", 1883)),
        ("[fd00::20]:7447", {}, ("fd00::20", 7447)),
        ("hub", {"default_port": 1234}, ("hub", 1234)),
        ("8080", {"listening": True}, ("127.0.0.1", 8080)),
        (":0", {"listening": True}, ("127.0.0.1", 0)),
    ],
)
def test_addresses_are_read(text, options, address):
    assert parse_address(text, form="", **options) == address
    assert parse_address(str(Address(*address)), form="", listening=True) == address


@pytest.mark.parametrize("text", ["", "hub", "hub:0", "hub:65536", ":80", "a..b:1", "me:pw@hub:1"])
def test_a_bad_address_gets_an_example_and_is_not_repeated(text):
    with pytest.raises(InputError, match="like box:1, with a port") as refusal:
        parse_address(text, form="HOST:PORT, like box:1")
    assert "pw" not in str(refusal.value)


@given(st.text("a1.:[]%² ", max_size=12), st.booleans())
def test_any_text_gives_an_address_or_a_refusal(text, listening):
    try:
        address = parse_address(text, form="", listening=listening)
    except InputError as error:
        assert error.fault.code == "address"
    else:
        assert address.host and 0 <= address.port < 2**16
