"""Runs the README's commands in order in an empty folder, and compares what they print."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack

import pytest

from tests.support.command import COMMAND, SEEDED, Running, run, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT, tool


def commands(page):
    """Each command in a page's code blocks, with the lines of output shown under it."""
    found = []
    for language, block in re.findall(r"(?ms)^ *```(\w*)\n(.*?)^ *```", page):
        assert language in ("sh", "console"), f"cannot run a block of {language!r}"
        for line in filter(str.strip, block.splitlines()):
            if language == "sh" or line.startswith("$ "):
                found.append((re.sub(r"\s+#.*", "", line.removeprefix("$ ")), []))
            elif line != "...":
                found[-1][1].append(line)
    return found


def form(line):
    """A line without what differs between runs: numbers, states, bars and the node's name."""
    line = re.sub(r"\S+ 100%$", "node", line.rstrip())
    line = re.sub(r"\b(idle|occupied)\b", "state", line)
    return " ".join(re.sub(r"\d[\d.]*", "0", line).replace("#", "").split())


def missing(shown, output):
    printed = {form(line) for line in output.splitlines()}
    return [line for line in shown if form(line) not in printed]


class Reader:
    """Types commands as a reader of the README would, but on a broker and ports of its own."""

    def __init__(self, folder, broker, stack):
        self.folder, self.broker, self.stack = folder, broker, stack
        self.services = []

    def make(self, line, shown):
        """Make would download packages, so ask it for the recipe's last step."""
        recipe = subprocess.check_output(
            [tool("make"), "-n", "--no-print-directory", line.split()[1], "ARGS="],
            cwd=ROOT,
            text=True,
        )
        program, *args = shlex.split(recipe.splitlines()[-1])
        if line == "make demo":
            assert program == ".venv/bin/bandwatch"
            self._finish([*args, "--seconds", 4], shown, SEEDED)
        else:
            assert program == ".venv/bin/pytest"
            collect = [sys.executable, "-m", "pytest", *args, "--collect-only", __file__]
            subprocess.run(collect, cwd=ROOT, check=True, capture_output=True)

    def venv(self, line, _):
        home = os.environ | {"HOME": str(self.folder)}
        pip = subprocess.check_output(["sh", "-c", f"{line} && command -v pip"], env=home)
        assert pip.decode().startswith(str(self.folder))

    def pip(self, line, _):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        extras = re.search(r"\[(.*)\]", line)[1].split(",")
        assert set(extras) <= set(project["optional-dependencies"])
        assert "bandwatch" in project["scripts"]

    def service(self, line, shown):
        args = shlex.split(re.sub(r"--http \S+", "--http 127.0.0.1:0", line))[1:]
        service = Running(*args, "--broker", self.broker.url, cwd=self.folder)
        self.services.append(self.stack.enter_context(service))

        def started():
            assert service.process.poll() is None, service.stderr
            return not missing(shown, service.stderr + service.stdout)

        wait_until(started, shown)

    def log(self, line, shown):
        """The log fills while the services run."""
        args = shlex.split(line)[1:]
        wait_until(lambda: not missing(shown, run(*args, cwd=self.folder).stdout), shown, 120)

    def record(self, line, shown):
        for service in self.services:
            assert service.stop() == 0
        self.services.clear()
        self._finish(shlex.split(line)[1:], shown, SEEDED)

    def offline(self, line, shown):
        self._finish(shlex.split(line)[1:], shown, COMMAND)

    def _finish(self, args, shown, command):
        result = run(*args, command=command, cwd=self.folder)
        assert missing(shown, result.stderr + result.stdout) == [], result.stdout


WORDS = r"[\w .:=-]*"
WAYS = {
    r"make (demo|test)": Reader.make,
    r"python3 -m venv ~/([\w-]+) && \. ~/\1/bin/activate": Reader.venv,
    r"pip install '\.\[[\w,]+\]'": Reader.pip,
    rf"bandwatch (fusion|node --source sim) {WORDS}": Reader.service,
    rf"bandwatch log {WORDS}": Reader.log,
    rf"bandwatch record \w+ --source sim {WORDS}": Reader.record,
    rf"bandwatch (replay|evaluate|plan|survey \S+ --source sim) {WORDS}": Reader.offline,
}


def steps(page):
    found = []
    for line, shown in commands(page):
        ways = [way for pattern, way in WAYS.items() if re.fullmatch(pattern, line)]
        assert ways, f"teach this test to run: {line}"
        assert shown or not line.startswith("bandwatch"), f"show the output of: {line}"
        found.append((ways[0], line, shown))
    return found


def test_every_command_in_the_readme_has_a_way_to_be_run():
    assert {way for way, *_ in steps((ROOT / "README.md").read_text())} == set(WAYS.values())


@pytest.mark.parametrize(
    "block",
    [
        "sh\nmake install",
        "console\n$ bandwatch doctor\nok",
        "console\n$ bandwatch plan --nodes 2 | head\nok",
        "console\n$ bandwatch plan --nodes 2",
        "bash\nmake demo",
        "\nmake demo",
    ],
)
def test_a_command_that_would_go_unchecked_fails(block):
    with pytest.raises(AssertionError, match=r"teach this test|show the output|cannot run"):
        steps(f"```{block}\n```\n")


def test_output_may_differ_in_numbers_but_not_in_words():
    assert missing(["1.5 s  idle  0.00"], "12.0 s occupied 7.25") == []
    assert missing(["Saved 12 s"], "Wrote 12 s") == ["Saved 12 s"]


@pytest.mark.slow
def test_the_readmes_commands_print_what_it_shows(tmp_path):
    with Mosquitto(tmp_path) as broker, ExitStack() as stack:
        reader = Reader(tmp_path, broker, stack)
        for way, line, shown in steps((ROOT / "README.md").read_text()):
            way(reader, line, shown)
