"""Which emissions get a clip."""

import numpy as np
import pytest

from bandwatch.emissions.sightings import View
from node_agent.clips.cutting import ClipCutter
from tests.bandwatch.history.test_emissions import RETOLD
from tests.fusion_host.rig import PROFILE, settings


def clips(heard, duties=None):
    cutter, span = ClipCutter(settings(), PROFILE), View(low_hz=-3200, high_hz=3200)
    iq = np.zeros((PROFILE.windows, PROFILE.window, 2), np.uint8)
    views = [span.filled(heard.get(epoch, ()), duties) for epoch in range(20)]
    return [clip for epoch, view in enumerate(views) for clip in cutter.add(epoch, iq, view)]


def test_a_transmission_that_began_in_parts_gives_one_clip_from_its_true_start():
    (clip,) = clips(RETOLD)
    assert clip.start_s + clip.first / PROFILE.rate_hz == pytest.approx(5.42, abs=0.001)
    assert (clip.end - clip.first) / PROFILE.rate_hz == pytest.approx(1.08, abs=0.001)


def test_a_busy_region_gives_none():
    assert [len(clips({12: RETOLD[12]}, duties)) for duties in (None, {0: 0.1})] == [1, 0]
