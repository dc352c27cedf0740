import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch.settings.search import Mark
from node_agent.noise.marks import marked_bins
from sdr.source import Tuning


@pytest.mark.parametrize(
    ("text", "offsets_khz"),
    [
        ("100.04M", [39, 40, 41]),
        ("99.9604M", [-41, -40, -39]),
        ("100.04M:4k", [37, 38, 39, 40, 41, 42, 43]),
        ("100.1283M", []),
        ("868M", []),
    ],
)
def test_a_mark_covers_its_width_and_the_bins_beside_it(text, offsets_khz):
    mask = marked_bins([Mark.model_validate(text)], Tuning("test", 256_000, 100e6), 256)
    assert (np.flatnonzero(mask) - 128).tolist() == offsets_khz


def test_only_a_mark_needs_the_centre():
    assert not marked_bins([], Tuning("test", 256_000), 256).any()
    with pytest.raises(InputError, match="--centre"):
        marked_bins([Mark(frequency_hz=1e8)], Tuning("test", 256_000), 256)
