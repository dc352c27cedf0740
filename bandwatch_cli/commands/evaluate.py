"""`bandwatch evaluate`: does the asked false-alarm rate hold on these recordings?"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import click

from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch.plotting import check_plot_path, new_figure
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_tools.evaluate import stretches
from bandwatch_tools.evaluate.counting import Stretch, Tally, evaluate
from bandwatch_tools.recordings import MAX_RECORDINGS, scaled_to, with_shared_names

_SNRS_DB = (-25.0, -20.0, -15.0, -10.0, -5.0, 0.0)
_MAX_SNRS = 64
_BAR = 30
_SNR = options.NumberRange(-80, 60)
_RATE = options.NumberRange(0, 1)


@dataclass(frozen=True)
class _Row:
    """False alarms on a channel, or on all (`channel` none), or detections at an SNR."""

    channel: str | None
    snr_db: float | None
    epochs: int
    unknown: int
    occupied: int
    rate: float | None
    low: float
    high: float


@click.command()
@click.argument("recordings", nargs=-1, type=Path)
@click.option("--quiet", multiple=True, metavar="START_S:STOP_S", help="Repeatable. Default: all.")
@click.option("--manifest", type=Path, metavar="FILE", help="Recordings and stretches, as JSON.")
@click.option(
    "--nodes", type=click.IntRange(1, MAX_RECORDINGS), default=1, help="Manifest stretches to sum."
)
@click.option("--longest", type=click.IntRange(1), metavar="N", help="Take N stretches of it.")
@click.option("--snr-db", multiple=True, type=_SNR, help="An SNR to inject. Repeatable.")
@click.option("--max-pfa", type=_RATE, help="Fail above this. Default: twice the asked rate.")
@click.option(
    "--require",
    type=(_SNR, _RATE),
    multiple=True,
    metavar="SNR_DB SHARE",
    help="Fail if a source at this SNR is found less often.",
)
@click.option("--plot", type=Path, metavar="FILE", help="Draw the result as PNG, SVG or PDF.")
@options.json_option
@options.with_settings(*options.RECORDING, *options.SENSING, *options.NOISE, *options.DECIDING)
def command(
    settings: Settings,
    recordings: tuple[Path, ...],
    quiet: tuple[str, ...],
    manifest: Path | None,
    nodes: int,
    longest: int | None,
    snr_db: tuple[float, ...],
    max_pfa: float | None,
    require: tuple[tuple[float, float], ...],
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure false alarms on quiet stretches, and detection of a source added to them.

    Each recording is a node. The first half of a stretch, at most 10 s, calibrates, and the rest
    is judged. The exit status is 1 if a limit is missed.
    """
    if bool(recordings) == bool(manifest) or (manifest and quiet):
        raise InputError("give either recordings, with --quiet if need be, or --manifest")
    if recordings and (nodes > 1 or longest):
        raise InputError("--nodes and --longest pick from a --manifest", "each recording is a node")
    snrs_db = sorted({*(snr_db or _SNRS_DB), *(snr for snr, _ in require)})
    if len(snrs_db) > _MAX_SNRS:
        raise InputError(f"{len(snrs_db)} SNRs are over the limit of {_MAX_SNRS}")
    if plot:
        check_plot_path(plot)
    if manifest:
        networks = stretches.from_manifest(settings, manifest, nodes, longest)
    else:
        networks = stretches.from_flags(settings, recordings, quiet)
    alarms, detections = _run(settings, networks, snrs_db)

    pfa = settings.sensing.pfa
    if as_json:
        for row in (*alarms, *detections):
            click.echo(json.dumps({**asdict(row), "pfa": pfa}))
    else:
        _print(alarms, detections, pfa)
    if plot:
        _draw(alarms[-1], detections, pfa, plot)
    failures = list(_failures(alarms, detections, pfa, max_pfa, dict(require)))
    for failure in failures:
        terminal.say(f"failed: {failure}", style="red")
    if failures:
        raise SystemExit(1)
    high = alarms[-1].high
    terminal.say(f"passed: the false-alarm rate is below {_percent(high)}, at 97.5% confidence")


def _run(
    settings: Settings, networks: Sequence[Sequence[Stretch]], snrs_db: Sequence[float]
) -> tuple[list[_Row], list[_Row]]:
    tally = Tally()
    settings = with_shared_names(settings, [s.recording for network in networks for s in network])
    lengths = [min(stretch.count for stretch in network) for network in networks]
    rates_hz = [network[0].recording.tuning.rate_hz for network in networks]
    # One epoch for all, so that the pooled rates mean one thing.
    shared = scaled_to(settings, min(lengths), min(rates_hz), silent=0.5).sensing
    epoch = {"window": shared.window, "windows": shared.windows_at(min(rates_hz))}
    terminal.say(f"epochs of {epoch['windows']} windows of {shared.window} samples")
    settings = settings.changed("sensing", **epoch)
    with terminal.progress("evaluating", sum(lengths) * len(networks[0])) as advance:
        for network, length, rate_hz in zip(networks, lengths, rates_hz, strict=True):
            scaled = scaled_to(settings, length, rate_hz, silent=0.5)
            evaluate(scaled, network, snrs_db, tally, advance)
    if not tally.quiet:
        raise InputError("no epoch is left after calibration", "lower --calibrate-s or --windows")
    alarms = [_row(channel, None, states) for channel, states in tally.quiet.items()]
    if len(alarms) > 1:
        alarms.append(_row(None, None, sum(tally.quiet.values(), Counter())))
    return alarms, [_row(None, snr, tally.injected[snr]) for snr in snrs_db]


def _row(channel: str | None, snr_db: float | None, states: Counter[str]) -> _Row:
    # An unknown epoch neither found the source nor showed that false alarms are rare.
    trials = states.total() - (states["unknown"] if snr_db is None else 0)
    hits = states["occupied"]
    rate = hits / trials if trials else None
    low, high = binomial_interval(hits, trials)
    return _Row(channel, snr_db, states.total(), states["unknown"], hits, rate, low, high)


def _failures(
    alarms: Sequence[_Row],
    detections: Sequence[_Row],
    pfa: float,
    max_pfa: float | None,
    required: dict[float, float],
) -> Iterator[str]:
    limit = 2 * pfa if max_pfa is None else max_pfa
    for row in alarms:
        name = "all channels" if row.channel is None else f"channel {row.channel!r}"
        # Chance alone must not fail a site, so the interval has to leave out the asked rate.
        if row.rate is not None and row.rate > limit and row.low > min(pfa, limit):
            yield f"{name}: {_percent(row.rate)} false alarms, over {_percent(limit)}"
        if row.unknown > row.epochs / 2:
            yield f"{name}: {row.unknown} of {row.epochs} epochs could not be measured"
    for row in detections:
        if row.snr_db in required and (row.rate or 0) < required[row.snr_db]:
            least = _percent(required[row.snr_db])
            yield f"{_percent(row.rate)} found at {row.snr_db:g} dB, under {least}"


def _percent(rate: float | None) -> str:
    return "-" if rate is None else f"{100 * rate:.3g}%"


def _print(alarms: Sequence[_Row], detections: Sequence[_Row], pfa: float) -> None:
    def figures(row: _Row) -> str:
        interval = f"{_percent(row.low)} to {_percent(row.high)}"
        return f"{row.epochs:>8} {row.unknown:>8} {_percent(row.rate):>9}  {interval:<19}"

    width = max(len(row.channel or "") for row in alarms) + 2
    heads = f"{'epochs':>8} {'unknown':>8} {{:>9}}  {'95% interval':<19}"
    click.echo(f"False alarms\n{'channel':<{max(width, 9)}}{heads.format('observed')} asked")
    for row in alarms:
        click.echo(f"{row.channel or 'all':<{max(width, 9)}}{figures(row)} {_percent(pfa)}")
    click.echo(f"\nAn injected source\n{'SNR':<{max(width, 9)}}{heads.format('found').rstrip()}")
    for row in detections:
        bar = "#" * round(_BAR * (row.rate or 0))
        click.echo(f"{f'{row.snr_db:g} dB':<{max(width, 9)}}{figures(row)} {bar}".rstrip())


def _draw(alarms: _Row, detections: Sequence[_Row], pfa: float, path: Path) -> None:
    figure = new_figure()
    axes = figure.subplots()
    snrs_db = [row.snr_db or 0 for row in detections]
    axes.plot(snrs_db, [100 * (row.rate or 0) for row in detections], "o-", label="source found")
    bounds = ([100 * row.low for row in detections], [100 * row.high for row in detections])
    axes.fill_between(snrs_db, *bounds, alpha=0.2, label="95% interval")
    axes.axhline(100 * (alarms.rate or 0), color="black", linestyle="--", label="no source")
    axes.set(
        title=f"False alarms: {_percent(alarms.rate)} ({_percent(alarms.low)} to "
        f"{_percent(alarms.high)}), with {_percent(pfa)} asked",
        xlabel="SNR of the injected source in the channel (dB)",
        ylabel="epochs decided occupied (%)",
        ylim=(-2, 102),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)
