"""Starts the real uplink and host on a simulated machine: today's, or those of commit 2931083."""

import importlib.util
import sys
import types

RELEASED = importlib.util.find_spec("bandwatch.clock") is None


def start_node(settings, machine, connect):
    """Returns the uplink, and a function that takes one step of its loop."""
    if RELEASED:
        from node_agent import mqtt_uplink

        _patch_release(machine, mqtt_uplink, connect)
        mqtt_uplink.MqttUplink._start = lambda _: _NO_THREAD
        uplink = mqtt_uplink.MqttUplink(settings)
        return uplink, uplink._step
    from node_agent.uplink.mqtt import MqttUplink

    uplink = MqttUplink(settings, clock=_clock(machine), connect=connect, threaded=False)
    return uplink, uplink.step


def start_host(settings, machine, connect):
    """Returns the host, and a function that takes one step of its loop."""
    from fusion_host import host as module

    if RELEASED:
        _patch_release(machine, module, connect)
        host = module.Host(settings)
        step = lambda: host.run(types.SimpleNamespace(is_set=iter([False, True]).__next__))  # noqa: E731
    else:
        host = module.Host(settings, clock=_clock(machine), connect=connect)
        step = host.step
    host.log.db.execute("PRAGMA synchronous = OFF")
    # Waiting for that thread would make a run depend on the machine's load.
    thresholds = host._fusion._thresholds
    thresholds.admit = thresholds.ready = host._fusion._collector._ready = lambda *_: True
    return host, step


def switch_to(machine):
    """The release reads the time itself, so it is given that of the machine whose turn it is."""
    if RELEASED:
        _TIME.time, _TIME.monotonic = machine.wall_s, machine.uptime_s


_TIME = types.SimpleNamespace()
_NO_THREAD = types.SimpleNamespace(is_alive=lambda: True, join=lambda: None)


def _clock(machine):
    from bandwatch.clock import Clock

    return Clock(machine.wall_s, machine.uptime_s)


def _patch_release(machine, module, connect):
    switch_to(machine)
    module.Link, module.time = connect, _TIME
    if announcer := sys.modules.get("fusion_host.announcer"):
        announcer.time = _TIME
