"""Flags that stand for settings, so that each is spelled and checked alike in every command."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from bandwatch.settings import load_settings
from bandwatch_cli.values import NumberRange as NumberRange

# Other spellings of flags, which the help leaves out.
_SPELLINGS = {
    "--centre": ("--center", "--freq", "--frequency", "--centre-hz", "--center-hz"),
    "--rate": ("--sample-rate", "--samplerate", "--rate-hz"),
    "--gain-db": ("--gain",),
    "--snr-db": ("--snr",),
    "--neighbour": ("--neighbor",),
}


@dataclass(frozen=True)
class Flag:
    """A flag that overrides the setting `key`. The settings check its value.

    One without a `metavar` is a switch. With `FILE` or `DIR` it takes a path.
    """

    name: str
    key: str
    metavar: str | None
    help: str
    repeatable: bool = False

    @property
    def parameter(self) -> str:
        return "setting_" + self.key.replace(".", "_")


CHANNEL = Flag(
    "--channel",
    "channels",
    "[NAME=]HZ:WIDTH_HZ",
    "A channel, by its frequency or its offset from the centre. Repeatable. "
    "Default: the whole capture.",
    repeatable=True,
)
WINDOW = Flag("--window", "sensing.window", "SAMPLES", "Samples in a window.")
WINDOWS = Flag("--windows", "sensing.windows", "L", "Windows in an epoch.")
FADING = Flag("--fading", "sensing.fading", "slow|fast", "The fading to assume. Default: slow.")
PFA = Flag("--pfa", "sensing.pfa", "P", "False alarms per decision. Default: 0.01.")
BAND = Flag(
    "--band",
    "bands",
    "[NAME=]START:STOP:RASTER[@SHARE]",
    "A band that is cut into channels, such as 446M:446.2M:12.5k. Repeatable.",
    repeatable=True,
)
SENSING = (CHANNEL, BAND, WINDOW, WINDOWS, FADING)
SETTLE = Flag(
    "--settle-s", "hopping.settle_s", "S", "When hopping: the time for a retune. Default: 0.25."
)
NOISE = (
    Flag("--noise", "sensing.noise", "guard|known", "The noise reference. Default: guard if any."),
    Flag("--calibrate-s", "sensing.calibrate_s", "S", "Seconds of silence to calibrate on."),
    Flag(
        "--noise-power-dbfs",
        "sensing.noise_power_dbfs",
        "DB",
        "The whole capture's noise power, in place of a calibration.",
    ),
    Flag(
        "--noise-uncertainty-db",
        "sensing.noise_uncertainty_db",
        "DB",
        "How far known noise may rise without raising the false-alarm rate.",
    ),
)
SEARCH = (
    Flag("--search/--no-search", "search.enabled", None, "Search for emissions. Default: on."),
    Flag("--spur", "search.spurs", "HZ[:WIDTH]", "Ignore this frequency. Repeatable.", True),
    Flag(
        "--transmitter",
        "search.transmitters",
        "HZ[:WIDTH]",
        "A line here is no spur. Repeatable.",
        True,
    ),
)
SAVE_IQ = Flag(
    "--save-iq-mb", "search.save_iq_mb", "MB", "Keep the IQ around emissions, up to this much."
)
DECIDING = (
    PFA,
    Flag("--min-nodes", "fusion.min_nodes", "N", "With fewer nodes an epoch is unknown."),
    Flag("--distrust", "fusion.distrust", "K", "Hold the false-alarm rate even if K nodes lie."),
)
GROUPING = (
    Flag(
        "--false-events-per-day",
        "events.false_per_day",
        "N",
        "The budget of false events on each channel. Default: 1.",
    ),
    Flag(
        "--confirm-epochs",
        "events.confirm_epochs",
        "N",
        "Start an event only on so many occupied epochs in a row. Default: weigh the evidence.",
    ),
    Flag(
        "--release-epochs",
        "events.release_epochs",
        "N",
        "Idle epochs in a row that end an event. Default: 4.",
    ),
)
EVENTS = (
    *GROUPING,
    Flag(
        "--home-assistant/--no-home-assistant",
        "events.home_assistant",
        None,
        "Announce channels and nodes to Home Assistant.",
    ),
)

SOURCE = Flag(
    "--source",
    "radio.source",
    "SOURCE",
    "The radio: sim, rtlsdr[:SERIAL], rtlsdr:index=N, rtl_tcp://HOST:PORT, "
    "soapy:driver=NAME, - (standard input) or a file.",
)
RATE = Flag("--rate", "radio.rate_hz", "HZ", "The sample rate, such as 250k.")
CENTRE = Flag("--centre", "radio.centre_hz", "HZ", "The tuned centre, such as 433.92M.")
FORMAT = Flag("--format", "radio.format", "cu8|cs8|cs16|cf32", "The format of raw samples.")
RECORDING = (RATE, CENTRE, FORMAT)
RADIO = (
    SOURCE,
    *RECORDING,
    Flag("--gain-db", "radio.gain_db", "DB", "The tuner's gain. Default: 29.7."),
    Flag("--ppm", "radio.ppm", "PPM", "The dongle's frequency correction."),
    Flag("--bias-tee/--no-bias-tee", "radio.bias_tee", None, "Power the antenna."),
    Flag("--direct-sampling", "radio.direct_sampling", "off|i|q", "Bypass the tuner, for HF."),
    Flag("--retune-allowance-s", "radio.retune_s", "S", "Discard this long after each retune."),
)
SIM = (
    Flag("--seed", "sim.seed", "N", "Simulated radios with one seed hear one transmitter."),
    Flag("--snr-db", "sim.snr_db", "DB", "The simulated transmitter's mean SNR in the channel."),
    Flag("--impairments", "sim.impairments", "LIST", "Simulated flaws: all, none or a list."),
)

NODE = (
    Flag("--id", "node.id", "NAME", "This node's name. Default: the host name."),
    Flag("--state-dir", "node.state_dir", "DIR", "Where the calibration and the outbox are kept."),
)
BROKER = (
    Flag(
        "--broker", "broker.url", "URL", "mqtt(s):// or ws(s)://. Default: mqtt://127.0.0.1:1883."
    ),
    Flag("--network", "broker.network", "NAME", "Keeps networks on one broker apart."),
)
DB = Flag("--db", "fusion.db", "FILE", "The decision log. Default: bandwatch.db.")
WEB = (
    Flag(
        "--http",
        "web.http",
        "HOST:PORT",
        "Serve the page, the API and metrics here. Port 0 picks a free one.",
    ),
    Flag("--token-file", "web.token_file", "FILE", "The token that --http needs beyond loopback."),
)
CONSENSUS = (
    Flag(
        "--neighbour",
        "consensus.neighbours",
        "HOST:PORT",
        "Decide with this neighbour, and with no host. Repeatable.",
        repeatable=True,
    ),
    Flag("--listen", "consensus.listen", "HOST:PORT", "Where neighbours reach this node."),
    Flag("--db", "fusion.db", "FILE", "With neighbours: the log of this node's decisions."),
)
# What `node` takes, and so what `doctor` must take to check it.
AGENT = (
    *BROKER,
    *NODE,
    *RADIO,
    *SENSING,
    SETTLE,
    *NOISE,
    *SEARCH,
    SAVE_IQ,
    *SIM,
    *CONSENSUS,
    *DECIDING,
    *GROUPING,
)


class _Option(click.Option):
    """A flag that also answers to its other spellings."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        super().add_to_parser(parser, ctx)
        if others := _SPELLINGS.get(self.opts[0]):
            action = "append" if self.multiple else "store"
            parser.add_option(obj=self, opts=others, dest=self.name, action=action)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")

_Command = Callable[..., Any]


def with_settings(
    *flags: Flag, defaults: Mapping[str, Any] | None = None
) -> Callable[[_Command], _Command]:
    """Give a command `--config` and these flags, and pass it the result as `settings`."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def load_and_run(config: Path | None, **arguments: Any) -> Any:
            given = {flag.key: arguments.pop(flag.parameter) for flag in flags}
            overrides = {key: value for key, value in given.items() if value not in (None, ())}
            names = {flag.key: flag.name for flag in flags}
            settings = load_settings(config, overrides, flags=names, defaults=defaults)
            return command(settings=settings, **arguments)

        decorated: _Command = load_and_run
        for flag in reversed(flags):
            decorated = _option(flag)(decorated)
        return click.option(
            "--config", type=Path, metavar="FILE", help="A TOML settings file; flags override it."
        )(decorated)

    return decorate


def _option(flag: Flag) -> Callable[[_Command], _Command]:
    if flag.metavar is None:
        return click.option(flag.name, flag.parameter, is_flag=True, default=None, help=flag.help)
    return click.option(
        flag.name,
        flag.parameter,
        cls=_Option,
        type=Path if flag.metavar in ("FILE", "DIR") else str,
        metavar=flag.metavar,
        multiple=flag.repeatable,
        help=flag.help,
    )
