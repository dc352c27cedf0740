"""Files as users bring them, each holding the samples of one reference."""

import shutil

import numpy as np
import pytest

from bandwatch.errors import InputError
from sdr.recordings import open_recording
from sdr.source import to_complex
from tests.sdr.recordings.making import streamed
from tests.support import needs

pytestmark = pytest.mark.long
REFERENCE = "inputs/ref_433.92M_250k.cu8"


@pytest.mark.parametrize(
    ("name", "rate_hz", "centre_hz"),
    [
        ("20240102T030405Z_77500_site_iq.wav", 12e3, 77.5e3),
        ("g_433.92M_250k.cu8.gz", 250e3, 433.92e6),
        ("g_433.92M_250k.cu8.zst", 250e3, 433.92e6),
        ("2024-01-02_03-04-05_250000SPS_433920000Hz.ziq", 250e3, 433.92e6),
        ("rec24.2024-01-02T03_04_05_678.sdriq", 250e3, 433.92e6),
        ("BBD_0001.C16", 250e3, 433.92e6),
        ("doorbell_auxi.wav", 250e3, 433.92e6),
        ("grmeta.cfile", 250e3, 433.92e6),
    ],
)
def test_each_holds_the_reference(caplog, name, rate_hz, centre_hz):
    recording = open_recording(needs.public_data(f"inputs/{name}"))
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (rate_hz, centre_hz)
    reference = to_complex(streamed(open_recording(needs.public_data(REFERENCE))))
    # They differ by the rounding to eight bits.
    np.testing.assert_allclose(to_complex(streamed(recording)), reference, atol=0.02)
    assert "WARNING" not in caplog.text


def test_a_change_of_rate_is_refused():
    with pytest.raises(InputError, match="changes its sample rate"):
        open_recording(needs.public_data("inputs/ratechange.sigmf-meta"))


def test_the_reference_under_doubtful_names(tmp_path):
    def opened(name):
        return open_recording(shutil.copy(needs.public_data(REFERENCE), tmp_path / name))

    with pytest.raises(InputError, match="give --rate"):
        opened("keyfob_433.92M_5m.cu8")
    assert opened("x_433_92M_250k.cu8").tuning.centre_hz is None
    assert opened("ft8_20m_250k.cu8").tuning.centre_hz is None
