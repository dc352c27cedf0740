"""Flags and manifests take values as people type them."""

import json

import click
import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from bandwatch_cli.main import _bandwatch
from bandwatch_tools.evaluate.stretches import from_manifest, from_spans
from tests.support.command import json_lines, run
from tests.support.wording import RAW

ROOT = click.Context(_bandwatch)


def parsed(words):
    name, *arguments = words.split()
    return _bandwatch.get_command(ROOT, name).make_context(name, arguments).params


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "noise.cu8"
    np.random.default_rng(1).normal(127.5, 8, 2**18).round().astype(np.uint8).tofile(path)
    return path


@pytest.mark.parametrize(
    ("words", "name", "meant"),
    [
        ("record x --seconds 2min", "seconds", 120),
        ("record x --seconds inf", "seconds", float("inf")),
        ("emulate --silent-s 500ms", "silent_s", 0.5),
        ("plan --found 95%", "found", 0.95),
        ("log --last 1,000", "last", 1000),
        ("evaluate --max-pfa 2%", "max_pfa", 0.02),
        ("evaluate --snr-db -10dB", "snr_db", (-10,)),
        ("evaluate --require -10dB 90%", "require", ((-10, 0.9),)),
        ("node --center 868M", "setting_radio_centre_hz", "868M"),
        ("node --freq=868M", "setting_radio_centre_hz", "868M"),
        ("node --neighbor a:1 --neighbour b:2", "setting_consensus_neighbours", ("a:1", "b:2")),
    ],
)
def test_a_flag_is_read_as_it_is_meant(words, name, meant):
    assert parsed(words)[name] == meant


def test_every_number_and_choice_refuses_junk_with_an_example_that_it_takes():
    commands = [_bandwatch.get_command(ROOT, name) for name in _bandwatch.list_commands(ROOT)]
    commands += [each for group in commands for each in getattr(group, "commands", {}).values()]
    flags = [
        (param, kind)
        for command in commands
        for param in command.params
        for kind in getattr(param.type, "types", [param.type])
        if kind.name.startswith(("integer", "float", "choice"))
    ]
    assert len(flags) > 50
    for param, kind in flags:
        for junk in ("hunter2", "nan", "1,5", ""):
            with pytest.raises(InputError, match=f"^{param.opts[0]}: .*like ") as caught:
                kind.convert(junk, param, ROOT)
            assert not RAW.search(str(caught.value))
            assert "hunter2" not in str(caught.value)
        kind.convert(str(caught.value).partition("like ")[2].split(" or ")[0], param, ROOT)


def test_replay_takes_typed_values_and_a_channel_by_its_frequency(recording):
    flags = "--freq 433.92M --rate 250k --channel 433.96M:20k --pfa 1% --calibrate-s 200ms --json"
    decisions = json_lines(run("replay", recording, *flags.split()).stdout)
    assert {(each["channel"], each["pfa"]) for each in decisions} == {("433.96M:20k", 0.01)}


def test_a_manifest_and_a_span_take_units(recording):
    manifest = recording.with_name("list.json")
    entry = {"Path": recording.name, "sample_rate": "250k", "center_frequency": "868.3 MHz"}
    manifest.write_text(json.dumps([entry | {"quiet": [[0, "50,000"]]}]))
    ((stretch,),) = from_manifest(load_settings(), manifest, 1, None)
    tuning = stretch.recording.tuning
    assert (tuning.rate_hz, tuning.centre_hz, stretch.count) == (250e3, 868.3e6, 50_000)
    settings = load_settings(None, {"radio.rate_hz": "250k"})
    assert from_spans(settings, [recording], ["100ms:0.3s"])[0][0].count == 50_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"path": "a", "sample_rate": 250}]', r"sample_rate \(entry 1\): .*did you mean 250k"),
        ('[{"path": "a", "quiet": [[-1, 5]]}]', "quiet .*whole number of at least 0"),
        ('[{"path": "a", "quiet": [[1]]}]', r"quiet .*like \[\[0, 50000"),
        ("[{}]", 'path .*missing.*like "a.cu8"'),
        ("{}", "JSON list like"),
        ("[\n{,", "line 2.*JSON list like"),
    ],
)
def test_a_mistake_in_a_manifest_is_explained(tmp_path, text, message):
    (manifest := tmp_path / "list.json").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        from_manifest(load_settings(), manifest, 1, None)
    assert not RAW.search(str(caught.value))


def test_replay_names_an_hf_channel_by_its_frequency(recording):
    flags = "--centre 7.1M --rate 250k --channel 7.074M:20k --json"
    decisions = json_lines(run("replay", recording, *flags.split()).stdout)
    assert {each["channel"] for each in decisions} == {"7.074M:20k"}
