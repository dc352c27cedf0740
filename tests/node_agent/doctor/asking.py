"""Settings for the checks, and a way to read what they find."""

from tests.support.network import SMALL, settings_of


def node(**values):
    """`radio__gain_db=3` sets `radio.gain_db`."""
    changes = {key.replace("__", "."): value for key, value in values.items()}
    return settings_of(SMALL, {"node.id": "north"}, changes)


def by_check(findings):
    return {finding.check: finding for finding in findings}


def expect(finding, status, detail="", fix=""):
    assert finding.status == status, finding
    assert detail in finding.detail, finding
    assert bool(finding.fix) == (status in ("warn", "fail")), finding
    assert fix in (finding.fix or ""), finding
