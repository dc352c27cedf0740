"""The joiner, on scripted views."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.confidence import binomial_interval
from bandwatch.emissions.coincidence import false_per_epoch
from bandwatch.emissions.joining import Joiner
from bandwatch.emissions.sightings import MIN_SCORE, Sighting, View
from tests.support.network import settings_of
from tests.support.searching import CENTRE_HZ, join

EPOCH_S = 0.5


def seen(start_s=0.2, duration_s=0.1, offset_hz=30_000, width_hz=2000, snr_db=10.0, score=30.0):
    return Sighting(start_s, duration_s, offset_hz, width_hz, snr_db, score)


def line(offset_hz=30_000, duration_s=EPOCH_S):
    return Sighting(0.0, duration_s, offset_hz, 300, 10.0, 300.0, standing=True)


def view(*sightings, centre_hz=CENTRE_HZ):
    return View(centre_hz=centre_hz, low_hz=-125_000, high_hz=125_000, sightings=sightings)


QUIET, THROUGHOUT = view(), view(seen(0.0, EPOCH_S))


def joined(*nodes, **layer):
    layer = {key.replace("__", "."): value for key, value in layer.items()}
    return join(settings_of(layer), EPOCH_S, *nodes)


def test_an_emission_is_told_as_it_begins_grows_and_ends():
    joiner = Joiner(settings_of())
    views = [view(seen(0.3, 0.2)), THROUGHOUT, QUIET, QUIET]
    (new,), (grown,), (ended,), after = (
        joiner.add(100 + n * EPOCH_S, EPOCH_S, {"a": each}) for n, each in enumerate(views)
    )
    assert new.key == grown.key == ended.key
    assert [(e.duration_s, e.ended) for e in (new, grown, ended)] == [
        (0.2, False),
        (0.7, False),
        (0.7, True),
    ]
    assert (ended.start_s, ended.centre_hz, ended.nodes) == (100.3, CENTRE_HZ + 30e3, {"a": 10})
    assert after == joiner.finish() == []


def test_the_budget_and_its_share_set_the_least_score():
    views = [view(seen(score=5.0))]
    # 172,800 epochs a day, each with a chance of 1e-5.
    assert joined(views, events__false_per_day=3.4) == []
    (found,) = joined(views, events__false_per_day=3.5)
    assert found.false_per_day == pytest.approx(1.728)
    assert join(settings_of({"events.false_per_day": 1.8}), EPOCH_S, views, share=1)


def test_nodes_with_wrong_clocks_and_crystals_agree():
    early = [view(seen(0.43, 0.02, 10_000, snr_db=20.0)), QUIET]
    right = [view(seen(0.48, 0.02)), QUIET]
    late = [QUIET, view(seen(0.02, 0.02, 45_000, snr_db=5.0))]
    (found,) = joined(early, right, late)
    assert found.nodes == {"n0": 20, "n1": 10, "n2": 5}
    assert (found.offset_hz, found.duration_s, found.snr_db) == (30e3, 0.02, 20)


def test_weak_sightings_that_agree_are_an_emission_even_across_epochs():
    first, second = view(seen(0.46, 0.02, score=4.0)), view(seen(0.01, 0.02, 40_000, score=4.0))
    assert len(joined([first, QUIET], [first, QUIET], [QUIET, second])) == 1
    assert joined([first, QUIET], [QUIET, QUIET], [QUIET, QUIET]) == []


@pytest.mark.parametrize(
    "other",
    [{"start_s": 0.45}, {"offset_hz": -30_000}, {"width_hz": 40_000}, {"duration_s": 0.004}],
)
def test_weak_sightings_that_differ_are_none(other):
    one = {"duration_s": 0.05, "score": 5.2}
    assert joined([view(seen(**one))], [view(seen(**one))])
    assert joined([view(seen(**one))], [view(seen(**one | other))]) == []


def test_a_transmission_too_weak_for_any_one_node_stays_one_across_epochs():
    first, second = view(seen(0.4, 0.1, score=4.0)), view(seen(0.0, 0.1, score=0.7))
    layer = {"events.false_per_day": 2000}
    assert len(join(settings_of(layer), EPOCH_S, *[[QUIET, second]] * 6)) == 1
    (found,) = join(settings_of(layer), EPOCH_S, *[[first, second]] * 6)
    assert found.duration_s == pytest.approx(0.2)


def test_neighbours_that_two_nodes_both_hear_stay_apart():
    both = [view(seen(offset_hz=30_000), seen(offset_hz=55_000, snr_db=3.0))]
    shifted = [view(seen(offset_hz=38_000), seen(offset_hz=63_000, snr_db=3.0))]
    found = joined(both, shifted)
    assert sorted((e.offset_hz, len(e.nodes)) for e in found) == [(34e3, 2), (59e3, 2)]


def test_nodes_may_be_tuned_differently_or_not_know_it():
    higher = view(seen(offset_hz=-70_000), centre_hz=CENTRE_HZ + 100e3)
    (found,) = joined([view(seen())], [higher], [view(seen(), centre_hz=None)])
    assert (found.offset_hz, len(found.nodes)) == (30e3, 3)
    (found,) = joined([view(seen(), centre_hz=None)])
    assert (found.offset_hz, found.centre_hz) == (30e3, None)


def test_min_nodes_counts_the_nodes_that_searched_there():
    elsewhere = view(centre_hz=CENTRE_HZ + 1e6)
    assert joined([view(seen())], [elsewhere], fusion__min_nodes=2) == []
    assert len(joined([view(seen())], [QUIET], fusion__min_nodes=2)) == 1


@pytest.mark.parametrize("sighting", [seen(score=300.0), line()], ids=["passing", "standing"])
def test_distrusted_nodes_cannot_make_an_emission(sighting):
    says = [view(sighting)]
    assert joined(says, says, [view(seen(score=1.0))], [QUIET], fusion__distrust=2) == []
    assert len(joined(says, says, says, [QUIET], fusion__distrust=2)) == 1


def test_a_distrusted_node_cannot_stretch_an_emission():
    honest = [THROUGHOUT] + [QUIET] * 9
    liar = [view(seen(0.0, EPOCH_S, snr_db=90.0, score=300.0))] * 10
    (found,) = joined(honest, honest, liar, fusion__distrust=1)
    assert (found.duration_s, found.snr_db) == (EPOCH_S, 10)


def test_an_emission_outlasts_a_time_unobserved_but_not_a_gap():
    elsewhere = view(centre_hz=CENTRE_HZ + 1e6)
    hopping = [THROUGHOUT, elsewhere, None, elsewhere, THROUGHOUT]
    assert [e.duration_s for e in joined(hopping)] == [2.5]
    assert [e.duration_s for e in joined(hopping, events__gap_s=1)] == [0.5, 0.5]
    assert len(joined([THROUGHOUT, QUIET, THROUGHOUT])) == 2


def test_a_faint_emission_may_fade_for_a_while():
    faint = view(seen(0.0, EPOCH_S, score=6.0))
    assert len(joined([faint, faint, faint, QUIET, faint])) == 1
    assert len(joined([faint] + [QUIET] * 3 + [faint])) == 2


def test_a_standing_line_lasts_until_it_has_gone_or_is_no_longer_repeated():
    repeated = ([view(line())] + [QUIET] * 10) * 3
    assert [(e.standing, e.duration_s) for e in joined(repeated)] == [(True, 16.5)]
    assert joined([*repeated, view(line(duration_s=0.0)), QUIET])[0].duration_s == 16.5
    assert joined(repeated + [QUIET] * 50)[0].duration_s == 11.5


def test_the_hosts_spurs_are_ignored_but_not_what_covers_them():
    views = [view(line(), seen(), seen(width_hz=50_000))]
    (found,) = joined(views, search__spurs=[CENTRE_HZ + 30e3])
    assert found.width_hz == 50e3


def test_a_clock_that_is_set_back_ends_what_was_open():
    joiner = Joiner(settings_of())
    (old,) = joiner.add(100, EPOCH_S, {"a": THROUGHOUT})
    ended, new = joiner.add(50, EPOCH_S, {"a": THROUGHOUT})
    assert (ended.key, ended.ended, new.start_s) == (old.key, True, 50)


def test_a_thousand_nodes_make_one_emission():
    rng = np.random.default_rng(0)
    nodes = [
        [view(seen(0.2 + rng.uniform(-0.04, 0.04), offset_hz=int(rng.uniform(15e3, 45e3))))]
        for _ in range(1000)
    ]
    (found,) = joined(*nodes)
    assert len(found.nodes) == 1000


def test_a_groups_chance_matches_an_integral():
    least = 10**-MIN_SCORE
    # Two Poisson rates on (0, least), whose product is under that of the scores 4 and 3.
    area = mpmath.quad(lambda r: min(least, 1e-7 / r), [0, 1e-7 / least, 1e-5, 1e-2, least])
    pairs, share, reach = math.comb(5, 2), 1 / 12, 0.1
    assert false_per_epoch([4, 3], 5, reach) == pytest.approx(float(pairs * reach * area / share))


def noise_view(rng):
    """As many sightings as the scores allow, all of one shape, so that they match most easily."""
    return view(
        *(
            seen(rng.uniform(0, 0.48), 0.02, int(rng.uniform(-12e4, 12e4)), score=MIN_SCORE + score)
            for score in rng.exponential(1 / math.log(10), rng.poisson(10**-MIN_SCORE))
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "liars"), [(1, 0), (4, 0), (4, 1)])
def test_the_budget_holds_for_the_worst_noise_that_scores_allow(nodes, liars):
    rng, epochs, per_epoch = np.random.default_rng(nodes), 1000, 0.1
    honest = [[noise_view(rng) for _ in range(epochs)] for _ in range(nodes)]
    # The liar backs up whatever the first node says.
    lies = [view(*(s._replace(score=300.0) for s in each.sightings)) for each in honest[0]]
    budget = 2 * per_epoch * 86_400 / EPOCH_S
    found = joined(*honest, *[lies] * liars, events__false_per_day=budget, fusion__distrust=liars)
    assert len(found) > 10
    assert binomial_interval(len(found), epochs)[1] < 1.5 * per_epoch


any_sighting = st.builds(
    Sighting,
    st.floats(-2, 2),
    st.floats(1e-9, 2),
    st.sampled_from([-125_000, 0, 1000, 30_000]),
    st.sampled_from([1, 2000, 250_000]),
    st.floats(-200, 200),
    st.floats(MIN_SCORE, 300),
    st.booleans(),
)
any_view = st.none() | st.lists(any_sighting, max_size=3).map(lambda found: view(*found))


@settings(max_examples=50)
@given(st.lists(st.tuples(any_view, any_view, any_view), max_size=5), st.integers(0, 1))
def test_every_emission_ends_once_whatever_nodes_say(epochs, distrust):
    joiner, states = Joiner(settings_of({"fusion.distrust": distrust})), []
    for n, views in enumerate(epochs):
        named = {name: each for name, each in zip("abc", views, strict=True) if each}
        states += joiner.add(n * EPOCH_S, EPOCH_S, named)
    states += joiner.finish()
    for key in {each.key for each in states}:
        *before, last = (each.ended for each in states if each.key == key)
        assert last
        assert not any(before)
    assert all(each.duration_s >= 0 and len(each.nodes) > distrust for each in states)


def test_a_node_that_never_heard_a_faint_emission_does_not_prolong_it():
    faint, later = view(seen(0.0, EPOCH_S, score=8.0)), view(seen(0.4, 0.1, 45_000, score=4.0))
    (found,) = joined([faint, faint, QUIET], [QUIET, QUIET, later])
    assert (found.duration_s, list(found.nodes)) == (1.0, ["n0"])


def test_a_spur_under_a_burst_does_not_keep_it_open():
    found = joined([view(seen(0.4, 0.1)), view(line()), QUIET, QUIET])
    assert [e.duration_s for e in found if not e.standing] == [0.1]
    assert sum(e.standing for e in found) == 1


def test_a_faint_tail_does_not_let_a_strong_emission_bridge_a_silence():
    tail = view(seen(0.0, 0.004, snr_db=3.0, score=4.0))
    found = joined([THROUGHOUT] * 4 + [tail, QUIET, QUIET, THROUGHOUT])
    assert [e.duration_s for e in found] == [2.004, 0.5]


def test_a_line_that_a_strong_transmitter_covers_does_not_join_its_transmissions():
    strong = view(seen(0.0, EPOCH_S, width_hz=32_000, snr_db=30.0, score=300.0))
    covered = view(seen(0.0, EPOCH_S, 44_000, 4000, 6.0, 200.0))
    found = joined([strong, strong, covered, covered, strong, strong])
    assert [e.duration_s for e in found if e.width_hz > 10_000] == [1.0, 1.0]
    fading = view(seen(0.0, EPOCH_S, width_hz=32_000, snr_db=5.0, score=200.0))
    assert len(joined([strong, fading, strong])) == 1
