import random
import threading

from click.testing import CliRunner

from bandwatch_cli.commands import doctor
from bandwatch_cli.commands import node as node_command
from node_agent.doctor import run_checks, running
from tests.node_agent.doctor.asking import by_check, expect, node
from tests.support.command import json_lines, run
from tests.support.mosquitto import Mosquitto

CHECKS = (
    "driver dvb permissions settings dongle gain samples clock gps state core calibration "
    "broker publish host node"
)
HARDWARE = ("driver", "dvb", "permissions", "dongle", "gain", "samples")


def test_every_fault_is_shown_at_once_with_its_fix(dongles, no_broker, tmp_path):
    dongles.set("denied")
    (tmp_path / "state").touch()
    config = tmp_path / "node.toml"
    config.write_text(f'[gps]\nport = "{tmp_path}/gps\\u001b0"\n[node]\nstate_dir = "state"')
    result = run("doctor", "--config", config, "--broker", no_broker, status=1)
    lines = result.stdout.splitlines()
    failed = {line.split()[1]: lines[n + 1] for n, line in enumerate(lines) if line[:4] == "fail"}
    assert set(failed) >= {"permissions", "dongle", "gps", "state", "broker"}
    assert all(line.split()[0] == "fix:" for line in failed.values())
    assert "\x1b" not in result.stdout


def test_with_a_simulated_radio_or_a_recording_the_hardware_is_skipped(tmp_path):
    recording = tmp_path / "quiet_433.92M_250k.cu8"
    recording.write_bytes(random.Random(1).randbytes(256_000))
    with Mosquitto(tmp_path) as broker:
        for source in ("sim", str(recording)):
            flags = ["--source", source, "--broker", broker.url, "--json"]
            result = CliRunner().invoke(doctor.command, flags, catch_exceptions=False)
            assert result.exit_code == 0, result.stdout
            found = {finding["check"]: finding for finding in json_lines(result.stdout)}
            assert list(found) == CHECKS.split()
            assert all("--source is not" in found[check]["detail"] for check in HARDWARE)
            assert {found[check]["status"] for check in HARDWARE} == {"skip"}
            assert found["publish"]["status"] == "ok"
    assert not (tmp_path / "state").exists()


def test_it_takes_every_flag_of_the_node():
    def settings_flags(command):
        return {p.name for p in command.params if p.name.startswith("setting_")}

    assert settings_flags(doctor.command) >= settings_flags(node_command.command)


def test_a_check_that_breaks_or_hangs_hides_no_other(no_broker, monkeypatch):
    released = threading.Event()
    settings = node(radio__source="simm", broker__url=no_broker)
    monkeypatch.setattr(running, "check_driver", lambda _: 1 / 0)
    found = by_check(run_checks(settings))
    expect(found["driver"], "fail", "ZeroDivisionError")
    expect(found["settings"], "fail", "did you mean sim")
    expect(found["broker"], "fail", "cannot reach")
    assert list(found) == CHECKS.split()

    monkeypatch.setattr(running, "check_gps", lambda *_: released.wait())
    monkeypatch.setattr(running, "_HUNG_S", 0.2)
    found = by_check(run_checks(settings))
    released.set()
    expect(found["gps"], "fail", "no result")
    assert list(found) == CHECKS.split()
