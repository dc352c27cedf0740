"""The shipped files, each read by the program that it is for."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from bandwatch.settings import load_settings
from fusion_host.intake.requirements import Requirements
from node_agent.sensing.sensor import Sensor
from sdr.source import Tuning, to_cu8
from tests.deploy.machine import DEPLOY
from tests.support.needs import tool

UNITS = ("bandwatch-node.service", "bandwatch-host.service")


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def values(unit, key):
    text = (DEPLOY / "systemd" / unit).read_text()
    return [word for line in re.findall(f"(?m)^{key}=(.*)", text) for word in line.split()]


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_takes_the_unit_without_a_remark(unit, tmp_path):
    text = (DEPLOY / "systemd" / unit).read_text()
    # It insists that the program exists.
    (tmp_path / unit).write_text(text.replace("/opt/bandwatch/bin/bandwatch", sys.executable))
    remarks = output(tool("systemd-analyze", "systemd"), "verify", tmp_path / unit)
    assert "bandwatch" not in remarks


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_is_hardened_and_watched(unit):
    analyse = (tool("systemd-analyze", "systemd"), "security", "--offline=true")
    # On systemd's scale, 100 is a service with no protection.
    rows = json.loads(output(*analyse, "--threshold=20", "--json=short", DEPLOY / "systemd" / unit))
    protected = {row["json_field"] for row in rows if row["set"]}
    assert {"UserOrDynamicUser", "NoNewPrivileges", "ProtectSystem", "ProtectHome"} <= protected
    assert values(unit, "Type") == ["notify"]
    assert int(*values(unit, "WatchdogSec")) > 0


def test_systemd_takes_the_timer_that_saves_the_clock(tmp_path):
    for unit in (DEPLOY / "systemd").glob("bandwatch-save-clock.*"):
        text = unit.read_text().replace("/sbin/fake-hwclock", sys.executable)
        (tmp_path / unit.name).write_text(text)
    units = sorted(tmp_path.glob("bandwatch-*"))
    assert len(units) == 2
    assert "bandwatch" not in output(tool("systemd-analyze", "systemd"), "verify", *units)


def test_the_scripts_pass_shellcheck():
    output(tool("shellcheck"), "--external-sources", *DEPLOY.rglob("*.sh"))


def test_chrony_reads_all_its_files_together(tmp_path):
    (tmp_path / "chrony.conf").write_text(f"confdir {DEPLOY / 'chrony'}\n")
    # With -p it prints what it has parsed and exits, and never touches the clock.
    parsed = output(tool("chronyd", "chrony"), "-p", "-f", tmp_path / "chrony.conf")
    for directive in (
        "makestep 1 -1",
        "refclock SHM 0",
        "refclock PPS",
        "server hub.local",
        "allow 192.168",
    ):
        assert directive in parsed


def test_udev_gives_dongles_to_a_group_of_the_node():
    text = (DEPLOY / "udev/60-bandwatch.rules").read_text()
    (rule,) = [line for line in text.splitlines() if not line.startswith("#")]
    terms = dict(re.fullmatch(r'(.+?=)"(.*)"', term).groups() for term in rule.split(", "))
    assert terms["ATTR{idVendor}=="] == "0bda"
    assert "2838" in terms["ATTR{idProduct}=="].split("|")
    assert terms["GROUP="] in values(UNITS[0], "SupplementaryGroups")
    assert "char-usb_device" in values(UNITS[0], "DeviceAllow")


def test_the_example_node_has_guard_spectrum_and_suits_the_example_host():
    node, host = (load_settings(DEPLOY / f"settings/{name}.toml") for name in ("node", "host"))
    sensor = Sensor(node, Tuning("dongle", node.radio.rate_hz, node.radio.centre_hz))
    assert sensor.capture.setup.noise == "guard"
    profile = sensor.capture.profile
    iq = to_cu8(np.zeros(profile.windows * profile.window, np.complex64))
    (report,) = sensor.measure(1, iq.reshape(profile.windows, profile.window, 2))
    assert report.channel == "ism"
    Requirements(host).check(report)


def test_the_examples_write_only_where_their_units_may():
    node, host = (load_settings(DEPLOY / f"settings/{name}.toml") for name in ("node", "host"))
    for unit, folder in zip(UNITS, (node.node.state_dir, host.fusion.db.parent), strict=True):
        assert [str(folder)] == [f"/var/lib/{name}" for name in values(unit, "StateDirectory")]


def test_the_commented_settings_are_valid_too(tmp_path):
    text = re.sub(r"(?m)^#(?=\w)", "", (DEPLOY / "settings/node.toml").read_text())
    (tmp_path / "node.toml").write_text(text)
    gps = load_settings(tmp_path / "node.toml").gps
    assert gps.port and gps.latitude_deg
