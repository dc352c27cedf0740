"""The Python names and the flags of commit 2931083 must stay where they are."""

import importlib
import json
from pathlib import Path

import pytest

FROZEN = Path(__file__).with_name("version-1")


def frozen(name):
    return json.loads((FROZEN / name).read_text()).items()


@pytest.mark.parametrize(("module", "names"), frozen("names.json"))
def test_names_stay_importable(module, names):
    assert set(names.split()) <= set(dir(importlib.import_module(module)))


@pytest.mark.parametrize(("words", "flags"), frozen("flags.json"))
def test_commands_keep_their_flags(words, flags):
    name, *rest = words.split()
    command = importlib.import_module(f"bandwatch_cli.commands.{name}").command
    for word in rest:
        command = command.commands[word]
    known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    assert set(flags.split()) <= known
