"""A view as Prometheus metrics. A value that is not known now is left out, and never zero."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bandwatch.messages import State
from fusion_host.intake.rejection import Reason
from fusion_host.nodes.registry import Flag
from fusion_host.web.view import View

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STATES = get_args(State)
_FLAGS = get_args(Flag)
_OF_DECISION = {
    "statistic": ("statistic", "The latest sum of the nodes' evidence."),
    "threshold": ("threshold", "The level that the statistic had to pass."),
    "nodes": ("nodes", "How many nodes the latest decision summed."),
    "pfa": ("asked_pfa", "The asked false alarms per decision."),
}
_OF_NODE = {
    "clock_offset_s": ("clock_offset_seconds", "The node's clock minus the host's."),
    "calibration_age_s": ("calibration_age_seconds", "The age of the node's calibration."),
    "dropped_epochs": (
        "dropped_epochs_total",
        "Epochs that the node has lost since it started.",
    ),
}
_OF_REPORT = {
    "snr_db": ("snr_db", "Power beyond the noise, over the noise, in the latest epoch."),
    "noise_dbfs": ("noise_dbfs", "Noise power in the channel."),
    "clipped": ("clipped_ratio", "The share of samples at the converter's rails."),
}


def render(view: View, emissions_logged: int | None = None) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Collector(view, emissions_logged))
    return generate_latest(registry)


class _Collector(Collector):
    """Gives one view to the Prometheus client library."""

    def __init__(self, view: View, emissions_logged: int | None) -> None:
        self._view, self._emissions_logged = view, emissions_logged

    def collect(self) -> Iterator[Metric]:
        for families in (_host, _channels, _nodes):
            yield from families(self._view)
        logged = [[self._emissions_logged]]
        yield _family("emissions_total", "Emissions since the log was made.", "", logged)


def _family(name: str, text: str, labels: str, samples: Iterable[Sequence[Any]]) -> Metric:
    """Each sample is its labels' values, then its own."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"bandwatch_{name}", text, labels=labels.split())
    for *values, value in samples:
        if value is not None:
            family.add_metric(values, float(value))
    return family


def _host(view: View) -> Iterator[Metric]:
    yield _family("broker_connected", "1 while the host has its broker.", "", [[view.connected]])
    yield _family("deciding", "1 while live decisions are made.", "", [[view.deciding]])
    yield _family("reports_held", "Reports that the log keeps unused.", "", [[view.held]])
    yield _family("reports_accepted_total", "Reports taken.", "", [[view.accepted]])
    rejected = ((reason, view.rejected.get(reason, 0)) for reason in get_args(Reason))
    yield _family("messages_rejected_total", "Messages not used.", "reason", rejected)
    on_air = [("false", view.emissions), ("true", view.standing)]
    yield _family("emissions_open", "Emissions that are on the air.", "standing", on_air)


def _channels(view: View) -> Iterator[Metric]:
    rows = {row["channel"]: row for row in view.channels}
    counts = (
        (c, state, row["counts"].get(state, 0)) for c, row in rows.items() for state in _STATES
    )
    yield _family("decisions_total", "Decisions published.", "channel state", counts)
    states = ((c, state, row["state"] == state) for c, row in rows.items() for state in _STATES)
    yield _family("channel_state", "1 for the present state.", "channel state", states)
    events = ((c, row["event"] is not None) for c, row in rows.items())
    yield _family("channel_event_open", "1 while an event lasts.", "channel", events)
    lines = ((c, row["standing"]) for c, row in rows.items())
    yield _family("channel_standing_emissions", "Standing emissions in it.", "channel", lines)
    ages = ((c, row["age_s"]) for c, row in rows.items())
    yield _family("channel_decision_age_seconds", "Time since a live decision.", "channel", ages)
    known = {c: row["decision"] for c, row in rows.items() if row["state"] != "unknown"}
    for key, (name, text) in _OF_DECISION.items():
        yield _family(f"channel_{name}", text, "channel", ((c, d[key]) for c, d in known.items()))


def _nodes(view: View) -> Iterator[Metric]:
    for key, text in (("online", "1 while it is heard."), ("well", "1 with nothing to mend.")):
        yield _family(f"node_{key}", text, "node", ((n["node"], n[key]) for n in view.nodes))
    online = {node["node"]: node for node in view.nodes if node["online"]}
    flags = ((n, flag, flag in row["flags"]) for n, row in online.items() for flag in _FLAGS)
    yield _family("node_flag", "1 while the host flags the node.", "node flag", flags)
    for key, (name, text) in _OF_NODE.items():
        yield _family(f"node_{name}", text, "node", ((n, row[key]) for n, row in online.items()))
    counts = ((n, *pair) for n, row in online.items() for pair in row["statuses"].items())
    yield _family("node_channels", "Channels, by their last report.", "node status", counts)
    # A node that watches a whole band would give a series for each of its channels.
    reports = [
        (node, channel, report)
        for node, row in online.items()
        if not row["more_channels"]
        for channel, report in row["channels"].items()
        if report["status"] != "silent"
    ]
    for key, (name, text) in _OF_REPORT.items():
        samples = ((node, channel, report[key]) for node, channel, report in reports)
        yield _family(f"node_{name}", text, "node channel", samples)
