"""The examples of docs/python.md run, and docs/replay.md shows what its commands print."""

import re
import shlex

import pytest

from tests.support.command import run
from tests.support.needs import ROOT


def blocks(page, language):
    found = re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())
    assert found
    return found


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_python_examples_run_and_their_tests_pass():
    names = {}
    for block in blocks("python.md", "python"):
        exec(block, names)
    tests = [function for name, function in names.items() if name.startswith("test_")]
    assert tests
    for test in tests:
        test()


@pytest.mark.slow
def test_the_commands_print_what_the_page_shows():
    exec(blocks("python.md", "python")[0], {})
    for block in blocks("replay.md", "console"):
        command, *shown = block.splitlines()
        result = run(*shlex.split(command)[2:])
        printed = (result.stdout + result.stderr).splitlines()
        assert [line for line in shown if line not in (*printed, "...")] == []
