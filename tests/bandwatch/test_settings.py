import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.channels import place_channels
from bandwatch.errors import InputError
from bandwatch.settings import load_settings
from bandwatch.settings.loader import MAX_FILE_BYTES, known_keys
from tests.support.command import run
from tests.support.needs import ROOT
from tests.support.network import settings_of

CLEAN = """version = 1
[sensing]
fading = "fast"
pfa = 0.001
[radio]
centre_hz = "868.3M"
[[channels]]
name = "Tür"
frequency_hz = "868.5M"
width_hz = "200k"
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides, **options):
        path = tmp_path / "settings.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, *overrides, **options)

    return load


def test_flags_lie_over_the_file_and_defaults_under_it(load):
    defaults = {"sensing.fading": "slow", "sensing.window": 64, "channels": ["0:10k"]}
    settings = load(CLEAN, {"sensing.pfa": "0.1"}, defaults=defaults)
    assert (settings.sensing.pfa, settings.sensing.fading) == (0.1, "fast")
    assert settings.sensing.window == 64
    assert [channel.frequency_hz for channel in settings.channels] == [868.5e6]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_and_line_end_reads_alike(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)) == load(CLEAN)


def test_letter_case_and_spaces_do_not_matter(load):
    messy = CLEAN.replace("[sensing]", "[ Sensing ]").replace(' "fast"', '\xa0" FAST "')
    assert load(messy.replace("centre_hz", "Centre-Hz")) == load(CLEAN)
    assert load(CLEAN.replace("version = 1", 'version = "1"')) == load(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[sensing]\nfadin = 'fast'", "did you mean 'fading'"),
        ("[sensing]\ngain = 3", r"did you mean 'gain_db' under \[radio\]"),
        ("[radio]\ncentr_hz = 1", "did you mean 'centre_hz'"),
        ("[sensnig]\npfa = 0.1", "did you mean 'sensing'"),
        ("[sensing]\npfa = 2", r"sensing.pfa: .*0\.5, not 2"),
        ("[sensing]\npfa = nan", "sensing.pfa"),
        ("[sensing]\nwindow = true", "expected a number"),
        ("[sensing]\npfa = 0.1\nPFA = 0.2", "twice"),
        ("[radio]\nrate_hz = 250k", "TOML: at line 2, column 14.*straight quotes"),
        ("[channels]\nwidth_hz = 1", "double brackets"),
        ("[[channels]]\nwidth_hz = 1", "either offset_hz"),
        ("[node]\nid = 'a/b'", "cannot hold /"),
        ("version = 2", "upgrade Bandwatch"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("#" * (MAX_FILE_BYTES + 1), "over the limit"),
        (CLEAN.encode("latin-1"), "line 8: not Unicode text; save it as UTF-8"),
    ],
    ids=range(16),
)
def test_a_mistake_is_named(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_misplaced_secret_is_not_repeated(load):
    with pytest.raises(InputError, match="password_file") as caught:
        load("[broker]\npassword = 'hunter2'\n[sensing]\npfa = 'hunter2'")
    assert "hunter2" not in str(caught.value)


def test_paths_start_from_the_file_and_flags_from_the_working_folder(load, tmp_path):
    settings = load("[fusion]\ndb = 'a.db'", {"node.state_dir": Path("b")})
    assert settings.fusion.db == tmp_path / "a.db"
    assert settings.node.state_dir == Path.cwd() / "b"


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=6), inner),
    max_leaves=3,
)


@given(st.dictionaries(st.sampled_from(sorted(known_keys())), VALUES, max_size=3))
def test_any_value_is_taken_or_refused_clearly(overrides):
    with contextlib.suppress(InputError):
        settings = load_settings(None, overrides)
        assert 0 < settings.sensing.pfa <= 0.5


def test_a_bad_flag_is_named_by_the_command():
    assert "--pfa" in run("replay", "a.cu8", "--pfa", "7", status=2).stderr


def test_every_setting_is_documented():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    names = {key.rpartition(".")[2] for key in known_keys() if "." in key}
    assert {name for name in names if not re.search(rf"`(\w+\.)?{name}`", docs)} == set()


def test_the_default_epoch_is_at_most_half_a_second():
    for rate_hz in (48e3, 250e3, 2.048e6, 20e6):
        (channel,) = place_channels(settings_of(), rate_hz, None)
        assert 0.45 < channel.profile.epoch_s <= 0.5


@pytest.mark.parametrize(
    ("channels", "message"),
    [(["1M:200k"], "capture ends at"), (["0:1k"], "two FFT bins"), (["a=0:9k", "a=9k:9k"], "two")],
)
def test_a_channel_that_cannot_be_watched_is_refused(channels, message):
    with pytest.raises(InputError, match=message):
        place_channels(settings_of({"channels": channels}), 2.048e6, 433.92e6)
