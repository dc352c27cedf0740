"""Why a run over recordings could decide nothing, and what to try."""

from collections import Counter

from bandwatch.deciding import Rule

_BY_STATUS = {
    "dead": "the samples are constant, or 10 dB under the calibration; check --format, and that "
    "the radio was delivering, or name a part that holds only noise with --quiet",
    "clipping": "the samples are at the converter's limits; check --format, since signed samples "
    "read as unsigned look like this, or record with less gain",
    "bad_samples": "the samples are not finite numbers; check --format, and that the file has no "
    "header",
    "swamped": "other signals hide the noise floor; move or narrow the --channel, name a quieter "
    "part with --quiet, or record with less gain",
    "calibrating": "too few epochs were fit to calibrate on; lower --calibrate-s or --windows, or "
    "give the noise with --noise-power-dbfs",
}


def why_undecided(statuses: Counter[str], rule: Rule, nodes: int) -> str:
    """The likeliest cause and its fix, from the statuses of the reports that had no evidence."""
    if nodes < (needed := max(rule.min_nodes, rule.distrust + 1)):
        return (
            f"a decision needs {needed} nodes, and there are recordings for {nodes}; "
            "give more recordings, or lower --min-nodes or --distrust"
        )
    for status, _ in statuses.most_common():
        if status in _BY_STATUS:
            return _BY_STATUS[status]
    return "gaps in the recordings break every epoch; lower --windows or --window"
