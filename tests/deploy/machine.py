"""A blank Pi in a folder, for the shipped scripts to install into."""

import getpass
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, tool

DEPLOY = ROOT / "deploy"

# These two are the scripts' whole PATH, so a command that is in neither cannot touch this system.
_HARMLESS = (
    "awk cat chmod cmp cut dirname find grep head ln mkdir mktemp mv openssl realpath rm sed "
    "sha256sum sort touch tr xargs"
)
_STAND_INS = {
    "apt-get": '[[ $1 != install ]] || printf "%s\\n" "$@" >>"$HOME/packages"',
    "dpkg-query": 'grep -qsx -- "${*: -1}" "$HOME/packages" && echo installed',
    "useradd": 'echo "${*: -1}" >>"$HOME/users"',
    "getent": 'grep -qsx -- "$2" "$HOME/users"',
    "python3": 'mkdir -p "$3/bin" && ln -s "$PATH"/{pip,python} "$3/bin"',
    "python": 'if [[ $* == *--check ]]; then [[ -f $HOME/core ]]; else : >"$HOME/core"; fi',
    "systemctl": "[[ $1 != is-enabled ]]",
    "id": 'echo "${FAKE_UID:-0}"',
    "hostname": "echo pi",
    "echo": 'echo "$@"',
    **dict.fromkeys(("pip", "chown", "udevadm", "modprobe"), "true"),
}
_ACTING = ("apt-get", "useradd", "python3", "pip", "chown", "udevadm", "modprobe", "systemctl")


class Machine:
    def __init__(self, folder, deploy=DEPLOY):
        self.folder, self.root, self._deploy = folder, folder / "root", deploy
        self.etc = self.root / "etc/bandwatch"
        self.root.mkdir(parents=True)
        (folder / "bin").mkdir()
        real = {name: tool(name) for name in _HARMLESS.split()}
        real["mosquitto_passwd"] = tool("mosquitto_passwd", "mosquitto")
        bodies = {name: f'exec {path} "$@"' for name, path in real.items()} | _STAND_INS
        for name, body in bodies.items():
            script = folder / "bin" / name
            script.write_text(
                f'#!{tool("bash")}\necho {name} "$@" >>"$HOME/calls"\n'
                f"[[ ${{FAIL:-}} != {name} ]] || exit 9\n{body}\n"
            )
            script.chmod(0o755)
        self.calls = []

    def run(self, script, *args, status=0, **environment):
        """Returns what it printed. `calls` then holds every command line that it ran."""
        (self.folder / "calls").write_text("")
        fixed = {"PATH": self.folder / "bin", "HOME": self.folder, "DESTDIR": self.root}
        fixed["HOSTTYPE"] = "x86_64"
        result = subprocess.run(
            [tool("bash"), self._deploy / script, *args],
            env=fixed | environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
        )
        assert result.returncode == status, result.stdout + result.stderr
        assert "not found" not in result.stderr, result.stderr
        self.calls = (self.folder / "calls").read_text().splitlines()
        return result.stdout + result.stderr

    @property
    def actions(self):
        """The last run's commands that would have changed the system."""
        return [c for c in self.calls if c.split()[0] in _ACTING and "is-enabled" not in c]

    def files(self):
        """Enough of each file to show that it was rewritten, even with the same text."""
        return {
            path: (path.is_file() and path.read_bytes(), stat.st_mode, stat.st_mtime_ns)
            for path in self.root.rglob("*")
            for stat in [path.lstat()]
        }

    def login(self, name):
        file = self.folder / f"{name}.login"
        self.run("login.sh", "add", name, file)
        return file

    def password(self, name):
        if name == "host":
            return (self.etc / "host.password").read_text().strip()
        return re.search("^password (.*)", (self.folder / f"{name}.login").read_text(), re.M)[1]


def copy_checkout(folder):
    """What the installer reads of a checkout, for tests that change it."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for name in ("deploy", *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


class HubBroker(Mosquitto):
    """Mosquitto on a hub's files and Debian's main one. Only paths and the listener differ."""

    def __init__(self, hub, folder):
        super().__init__(folder)
        self.url = f"mqtts://127.0.0.1:{self.port}"
        main = Path("/etc/mosquitto/mosquitto.conf")
        include = "include_dir /etc/mosquitto/conf.d\n"
        text = main.read_text() if os.access(main, os.R_OK) else include
        text = re.sub(r" /(etc|var|run)/", rf" {folder}/\1/", text)
        for name in ("etc/mosquitto/conf.d", "var/lib/mosquitto", "var/log/mosquitto"):
            (folder / name).mkdir(parents=True)
        (folder / "run/mosquitto").mkdir(parents=True)
        # As root it would change to a user who cannot read the test's files.
        self._config.write_text(f"user {getpass.getuser()}\n{text}")
        shipped = (hub.root / "etc/mosquitto/conf.d/bandwatch.conf").read_text()
        shipped, count = re.subn("(?m)^listener 8883$", f"listener {self.port} 127.0.0.1", shipped)
        assert count == 1 == len(re.findall("(?m)^listener", shipped))
        (folder / "etc/mosquitto/conf.d/bandwatch.conf").write_text(
            shipped.replace(" /etc/", f" {hub.root}/etc/")
        )
