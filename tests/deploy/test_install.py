"""The install and login scripts, run into a folder with the system's commands replaced."""

import re
import stat
import subprocess
from pathlib import Path

import pytest

from bandwatch.settings import load_settings
from tests.deploy.machine import DEPLOY, Machine, copy_checkout
from tests.deploy.test_files import output, values
from tests.support.needs import ROOT, tool


@pytest.fixture
def blank(tmp_path):
    return Machine(tmp_path / "pi")


def test_a_hub_that_is_also_a_node_is_installed_once_and_then_left_alone(blank):
    blank.run("install.sh", "hub", "hub.example", "192.168.1.5")
    calls, actions = blank.calls, blank.actions
    assert f"pip install --no-cache-dir {ROOT}[web]" in actions
    assert actions[-1] == "systemctl enable --now bandwatch-host"
    assert actions.index("systemctl restart mosquitto") < len(actions) - 1
    login = blank.login("roof")
    calls += blank.calls
    blank.run("install.sh", "node", login)
    calls += blank.calls
    assert not any("enable" in action or "pip" in action for action in blank.actions)
    assert not (blank.root / "etc/chrony/conf.d/bandwatch-node.conf").exists()

    for name in ("host", "roof"):
        assert blank.password(name) not in "".join(calls), "a password would show in ps"
    before = blank.files()
    for arguments in (["hub"], ["hub", "192.168.1.5"], ["node"], ["node", login]):
        blank.run("install.sh", *arguments)
        assert blank.actions == []
        assert blank.files() == before
    assert "does not name other.example" in blank.run(
        "install.sh", "hub", "other.example", status=1
    )


def test_a_node_gets_its_name_its_hub_and_its_system_files(hub, blank):
    # As saved by an editor on Windows.
    login = blank.folder / "my south.login"
    login.write_bytes((hub.folder / "south.login").read_bytes().replace(b"\n", b"\r\n"))
    assert "enable --now bandwatch-node" in blank.run("install.sh", "node", login)
    assert f"pip install --no-cache-dir {ROOT}" in blank.actions
    assert "modprobe -r dvb_usb_rtl28xxu" in blank.actions
    assert f"chown root:bandwatch-node {blank.etc}/node.password" in "".join(blank.actions)
    settings = load_settings(blank.etc / "node.toml")
    assert (settings.node.id, settings.broker.username) == ("south", "south")
    assert settings.broker.url == "mqtts://pi.local"
    assert settings.broker.password_file.read_text().strip() == hub.password("south")
    assert settings.broker.ca_file.read_text() == (hub.etc / "ca.crt").read_text()
    etc = blank.root / "etc"
    assert "\nserver pi.local " in (etc / "chrony/conf.d/bandwatch-node.conf").read_text()
    assert "\nblacklist dvb_usb_rtl28xxu\n" in (etc / "modprobe.d/bandwatch.conf").read_text()
    for shipped, folder in (
        ("udev/60-bandwatch.rules", "udev/rules.d"),
        ("systemd/bandwatch-node.service", "systemd/system"),
    ):
        assert (etc / folder / (DEPLOY / shipped).name).read_text() == (
            DEPLOY / shipped
        ).read_text()


def test_secrets_are_in_files_that_others_cannot_read(hub, north):
    secrets = [hub.password(name).encode() for name in ("host", "north")] + [b"PRIVATE KEY", b"$7$"]
    files = [*hub.root.rglob("*"), *north.root.rglob("*"), hub.folder / "north.login"]
    modes = {
        path.name: stat.S_IMODE(path.stat().st_mode)
        for path in files
        if path.is_file() and any(secret in path.read_bytes() for secret in secrets)
    }
    assert modes == {
        **dict.fromkeys(("ca.key", "broker.key", "passwords", "north.login"), 0o600),
        **dict.fromkeys(("host.password", "node.password"), 0o640),
    }


def test_the_certificate_passes_the_strict_check_of_newer_pythons(hub):
    verify = [tool("openssl"), "verify", "-x509_strict", "-purpose", "sslserver"]
    trust = ["-verify_hostname", "pi.local", "-CAfile", hub.etc / "ca.crt"]
    subprocess.run([*verify, *trust, hub.root / "etc/mosquitto/bandwatch/broker.crt"], check=True)


def test_an_upgrade_keeps_the_users_files_and_one_that_was_cut_off_is_finished(tmp_path):
    checkout = copy_checkout(tmp_path / "a checkout")
    pi = Machine(tmp_path / "pi", checkout / "deploy")
    pi.run("install.sh", "hub")
    pi.run("install.sh", "node", pi.login("roof"))
    for name in ("bandwatch/node.toml", "bandwatch/host.toml", "mosquitto/bandwatch/acl"):
        with (pi.root / "etc" / name).open("a") as file:
            file.write("# mine\n")
    before = pi.files()
    unit = "bandwatch-node.service"
    for name in ("sdr/source.py", "deploy/mosquitto/bandwatch.conf", f"deploy/systemd/{unit}"):
        with (checkout / name).open("a") as file:
            file.write("# newer\n")

    pi.run("install.sh", "node", status=9, FAIL="pip")
    assert not any(action.startswith("systemctl") for action in pi.actions)
    pi.run("install.sh", "node")
    assert [action for action in pi.actions if not action.startswith("chown")] == [
        f"pip install --no-cache-dir {checkout}[web]",
        "systemctl daemon-reload",
        "systemctl try-restart bandwatch-host",
        "systemctl try-restart bandwatch-node",
    ]
    assert f"differs from {checkout}/deploy/mosquitto/bandwatch.conf" in pi.run("install.sh", "hub")
    after = pi.files()
    assert {p.name for p in after if p.is_file() and after[p] != before.get(p)} == {unit, "stamp"}


def test_bad_input_is_refused_before_anything_changes(hub, blank):
    whole = (hub.folder / "north.login").read_text()
    (blank.folder / "cut").write_text(whole[:-40])
    (blank.folder / "odd").write_text(whole.replace("login north", 'login a"b|c'))
    for arguments, words in (
        (["install.sh", "node"], "needs its login file"),
        (["install.sh", "node", "absent"], "cannot read"),
        (["install.sh", "node", "cut"], "not a whole login file"),
        (["install.sh", "node", "odd"], "not a whole login file"),
        (["install.sh", "node", hub.folder / "viewer.login"], "cannot report"),
        (["install.sh", "hub", "mqtts://hub"], "not a host name"),
        (["login.sh", "add", "north", "file"], "not the hub"),
    ):
        assert words in blank.run(*arguments, status=1)
        assert blank.actions == []
    assert "sudo" in blank.run("install.sh", "hub", status=1, FAKE_UID="1000")
    assert "usage" in blank.run("install.sh", "hob", status=2)
    assert "usage" in blank.run("login.sh", "add", "north", status=2)
    assert blank.files() == {}


def test_no_login_or_secret_is_replaced_by_accident(hub, north):
    before = hub.files(), north.files()
    for arguments, words in (
        (["add", "north", "new"], "has a login"),
        (["add", "west", "north.login"], "exists"),
        (["add", "west", "no/folder"], "no folder"),
        (["add", "host", "new"], "own login"),
        (["add", "a/b", "new"], "a name has"),
        (["remove", "nort"], "the logins are host north south viewer"),
    ):
        assert words in hub.run("login.sh", *arguments, status=1)
    assert "another login" in north.run("install.sh", "node", hub.folder / "south.login", status=1)
    assert (hub.files(), north.files()) == before


def test_the_time_is_saved_and_chrony_steps_at_any_time(hub, blank):
    chronyd, main = tool("chronyd", "chrony"), blank.root / "etc/chrony/chrony.conf"
    main.parent.mkdir(parents=True)
    debian = Path("/usr/share/chrony/chrony.conf").read_text()
    main.write_text(debian.replace(" /etc/", f" {blank.root}/etc/"))
    blank.run("install.sh", "node", hub.folder / "north.login")
    assert "fake-hwclock" in (blank.folder / "packages").read_text().split()
    assert "systemctl enable --now bandwatch-save-clock.timer" in blank.actions
    # With -p it prints what it has parsed and exits, and never touches the clock.
    assert re.findall("makestep.*", output(chronyd, "-p", "-f", main)) == ["makestep 1 -1"]
    before = blank.files()
    blank.run("install.sh", "node")
    assert blank.files() == before


def test_systemd_has_no_folder_to_make_or_mend_on_a_read_only_card(north):
    unit = "bandwatch-node.service"
    for kind, place in (("State", "var/lib"), ("Cache", "var/cache")):
        (name,) = values(unit, f"{kind}Directory")
        (mode,) = values(unit, f"{kind}DirectoryMode") or ["0755"]
        assert stat.S_IMODE((north.root / place / name).stat().st_mode) == int(mode, 8)


@pytest.mark.slow
def test_the_acl_is_mosquittos_alone_and_only_an_unedited_one_is_upgraded(blank):
    acl, shipped = (
        blank.root / "etc/mosquitto/bandwatch/acl",
        (DEPLOY / "mosquitto/acl").read_text(),
    )
    released = re.sub(".*/(health|batch|emission|fix)\\b.*\n", "", shipped)
    released = released.replace(
        "these have no %u, and applies them", "this one has no %u, and applies it"
    )
    edited = f"{released}# mine\n"
    for before, after in ((None, shipped), (released, shipped), (edited, edited)):
        if before:
            acl.write_text(before)
            acl.chmod(0o644)
        blank.run("install.sh", "hub")
        assert (acl.read_text(), stat.S_IMODE(acl.stat().st_mode)) == (after, 0o600)
        assert f"chown mosquitto:mosquitto {acl}" in "".join(blank.actions)
        assert "systemctl restart mosquitto" in blank.actions


@pytest.mark.parametrize(("system", "extras"), [("arm", ""), ("aarch64", "[driver]")])
def test_only_a_32_bit_system_gets_debians_library(hub, blank, system, extras):
    blank.run("install.sh", "node", hub.folder / "north.login", HOSTTYPE=system)
    assert f"pip install --no-cache-dir {ROOT}{extras}" in blank.actions
    assert ("rtl-sdr" in (blank.folder / "packages").read_text().split()) == (system == "arm")
