import json

import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch.locating import Gains, Reading, learn_gains, locate
from bandwatch.settings import Settings
from tests.support import campus, placed
from tests.support.placed import at

NODES = placed.scattered(np.random.default_rng(0), 12)
PLANTED_DB = dict(zip(NODES, np.linspace(-12, 12, 12).tolist(), strict=True))


def transmissions(seed, count, reach_m):
    rng = np.random.default_rng(seed)
    places = [at(*rng.uniform(-reach_m, reach_m, 2).tolist()) for _ in range(count)]
    return [(p, placed.readings(rng, NODES, p, rng.uniform(0, 30), 5, PLANTED_DB)) for p in places]


@pytest.fixture(scope="module")
def gains():
    return learn_gains(NODES, transmissions(1, 40, 1000))


def test_planted_gains_are_recovered_from_unknown_powers(gains):
    for name, node in gains.nodes.items():
        assert abs(node.gain_db - PLANTED_DB[name]) < 2 * node.error_db < 6
    assert gains.faults(gains.learned_s) == []


@pytest.mark.slow
def test_gains_lower_the_error(gains):
    tried = transmissions(2, 100, 800)
    plain, learned = (
        campus.score((locate(NODES, readings, each), place) for place, readings in tried)
        for each in (None, gains)
    )
    assert learned.median_m < plain.median_m
    assert learned.area_km2 < plain.area_km2
    assert learned.cover >= 0.85


def test_bunched_places_warn_and_leave_the_gains_in_doubt(gains):
    bunched = learn_gains(NODES, transmissions(1, 40, 40))
    assert [fault.code for fault in bunched.faults(bunched.learned_s)] == ["gains_bunched"]
    assert all(bunched.nodes[n].error_db > 1.5 * gains.nodes[n].error_db for n in NODES)


def test_old_gains_warn(gains):
    (fault,) = gains.faults(gains.learned_s + 45 * 86_400)
    assert "45 days old" in fault.cause


def test_nodes_that_have_moved_lose_their_gains(gains):
    moved = {name: at(0, 150, place) for name, place in NODES.items()}
    ((_, readings),) = transmissions(3, 1, 500)
    assert locate(moved, readings, gains) == locate(moved, readings)
    assert locate(NODES, readings, gains).calibrated


def test_gains_hold_only_for_their_exponent(gains):
    settings = Settings().changed("locating", path_loss_exponent=2.5)
    with pytest.raises(InputError, match="learned with a path_loss_exponent of 3"):
        locate(NODES, transmissions(3, 1, 500)[0][1], gains, settings)


def test_silence_teaches_nothing():
    with pytest.raises(InputError, match="no known transmission was heard"):
        learn_gains(NODES, [(at(0, 0), dict.fromkeys(NODES, Reading(None)))])


def test_the_file_reads_back_even_after_an_editor(gains, tmp_path):
    path = tmp_path / "gains.json"
    gains.save(path)
    path.write_text(path.read_text(), encoding="utf-16")
    assert Gains.load(path) == gains


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "upgrade Bandwatch"),
        ({"places": [[1, 2]]}, "one shadow weight for each place"),
        ({"learned_s": "soon"}, "not a file of gains"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(gains, tmp_path, change, words):
    (tmp_path / "gains.json").write_text(json.dumps(gains.model_dump() | change))
    with pytest.raises(InputError, match=words):
        Gains.load(tmp_path / "gains.json")


@pytest.mark.slow
def test_real_gains_from_other_days():
    gains = [campus.scattered_gains(seed) for seed in range(10)]
    score = campus.score_day("july-11", gains=gains)
    assert score.median_m <= 140
    assert 0.85 <= score.cover <= 0.97
