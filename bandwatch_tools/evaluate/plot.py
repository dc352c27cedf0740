"""Draw an evaluation: the share found against the SNR, over the false-alarm rate."""

from pathlib import Path

from bandwatch.plotting import new_figure
from bandwatch_tools.evaluate.evaluation import Evaluation
from bandwatch_tools.rates import percent


def draw(result: Evaluation, path: Path) -> None:
    alarms, detections, pfa = result.false_alarms[-1], result.detections, result.pfa
    figure = new_figure()
    axes = figure.subplots()
    snrs_db = [row.snr_db or 0 for row in detections]
    axes.plot(snrs_db, [100 * (row.rate or 0) for row in detections], "o-", label="found")
    bounds = ([100 * row.low for row in detections], [100 * row.high for row in detections])
    axes.fill_between(snrs_db, *bounds, alpha=0.2, label="95% interval")
    axes.axhline(100 * (alarms.rate or 0), color="black", linestyle="--", label="no transmitter")
    axes.set(
        title=f"False alarms: {percent(alarms.rate)} ({percent(alarms.low)} to "
        f"{percent(alarms.high)}), with {percent(pfa)} asked",
        xlabel="SNR of the added transmitter in the channel (dB)",
        ylabel="epochs decided occupied (%)",
        ylim=(-2, 102),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)
