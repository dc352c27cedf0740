import doctest
import math

import mpmath
import numpy as np
import pytest
import shapely

from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch.locating import Reading, locate, locator
from bandwatch.locating.grid import Grid
from bandwatch.locating.readings import Likelihood
from bandwatch.locating.region import outline
from bandwatch.settings import Settings
from tests.support import campus, placed
from tests.support.campus import holds
from tests.support.placed import apart_m, at

SQUARE = {"a": at(-500, -500), "b": at(500, -500), "c": at(500, 500), "d": at(-500, 500)}


def best(fix):
    return fix.latitude_deg, fix.longitude_deg


def check_region(region):
    shape = shapely.geometry.shape(region)
    assert region["type"] == "MultiPolygon"
    assert shape.is_valid, shapely.is_valid_reason(shape)
    for polygon, rings in zip(shape.geoms, region["coordinates"], strict=True):
        assert all(ring[0] == ring[-1] for ring in rings)
        assert polygon.exterior.is_ccw
        assert not any(hole.is_ccw for hole in polygon.interiors)
        west, _, east, _ = polygon.bounds
        assert -180 <= west < east <= 180
        assert east - west < 90
    return shape


def test_the_example():
    failed, attempted = doctest.testmod(locator)
    assert attempted and not failed


@pytest.mark.parametrize("mean_db", [-20, 0, 25])
def test_the_likelihood_is_that_of_the_larger_of_signal_and_noise(mean_db):
    def under(level_db):
        return mpmath.ncdf(level_db, mean_db, 9) / (1 + mpmath.exp(-(level_db + 2) / 2.75))

    wanted = [mpmath.diff(under, 4), under(mpmath.mpf(-7)), 1 - mpmath.ncdf(12, mean_db, 9)]
    model = Likelihood([Reading(4), Reading(None), Reading(12, clipped=True)])
    found = np.exp(model.log(np.full(3, mean_db), 9))
    assert found == pytest.approx([float(each) for each in wanted], abs=2e-6)


@pytest.mark.parametrize("count", [4, 30])
def test_the_tables_give_the_plain_sum_over_powers(count):
    rng = np.random.default_rng(count)
    used = [Reading(30), *(Reading(each) for each in rng.uniform(-10, 25, count - 1))]
    paths_db = np.array([[each.level_db] for each in used]) + rng.normal(0, 8, (count, 40))
    means_db = paths_db.T + np.arange(-80, 80, 0.25)[:, None, None]
    plain = np.log(np.exp(Likelihood(used).log(means_db, 10).sum(axis=2)).sum(axis=0))
    quick = locator._log_likelihood(used, paths_db, np.full(count, 10.0), np.ones(count))
    assert np.ptp(quick - plain) < 0.4 < np.ptp(plain) / 5


@pytest.mark.slow
@pytest.mark.parametrize(("count", "median_db"), [(4, 15), (12, -8), (40, 15)])
def test_the_region_holds_a_transmitter_among_the_nodes(count, median_db):
    rng, held = np.random.default_rng(count), []
    for _ in range(40):
        nodes, place = placed.scattered(rng, count), at(*rng.uniform(-900, 900, 2))
        fix = locate(nodes, placed.readings(rng, nodes, place, median_db))
        shape = check_region(fix.region)
        assert shape.covers(shapely.Point(best(fix)[::-1]))
        degree_m2 = 111_195**2 * math.cos(math.radians(48))
        assert fix.area_m2 == pytest.approx(shape.area * degree_m2, rel=0.01)
        held.append(holds(fix, place))
    assert binomial_interval(sum(held), len(held))[0] > 0.75


@pytest.mark.slow
def test_a_transmitter_outside_gets_a_region_that_shows_it():
    rng, fixes, held = np.random.default_rng(1), [], 0
    for angle in rng.uniform(0, 2 * math.pi, 50):
        nodes, place = placed.scattered(rng, 20), at(3000 * math.cos(angle), 3000 * math.sin(angle))
        fixes.append(locate(nodes, placed.readings(rng, nodes, place)))
        held += holds(fixes[-1], place)
    assert binomial_interval(held, 50)[0] > 0.75
    assert sum(fix.outside for fix in fixes) >= 40
    assert not locate(nodes, placed.readings(rng, nodes, at(0, 0), shadowing_db=0)).outside


def test_the_power_of_the_transmitter_does_not_matter():
    levels = {"a": 50, "b": 31, "c": 25, "d": 36}
    quiet, loud = (
        locate(SQUARE, {name: Reading(db + more) for name, db in levels.items()})
        for more in (0, 60)
    )
    assert apart_m(best(quiet), best(loud)) < 10
    assert quiet.area_m2 == pytest.approx(loud.area_m2, rel=0.02)


def test_a_node_that_heard_nothing_pushes_the_fix_away():
    heard = {"a": Reading(25), "b": Reading(25), "d": Reading(25)}
    without, silent = locate(SQUARE, heard), locate(SQUARE, heard | {"c": Reading(None)})
    assert apart_m(best(silent), SQUARE["c"]) > apart_m(best(without), SQUARE["c"]) + 100
    assert (silent.nodes, silent.heard) == (4, 3)


def test_a_clipped_reading_is_only_a_lower_bound():
    others = {name: Reading(30) for name in "bcd"}
    exact, clipped = (locate(SQUARE, others | {"a": Reading(5, flag)}) for flag in (False, True))
    assert holds(clipped, SQUARE["a"])
    assert not holds(exact, SQUARE["a"])


def test_a_weak_reading_counts_only_above_its_floor():
    levels = {"a": -8, "b": -35, "c": -40, "d": -35}
    sure, unsure = (
        locate(SQUARE, {name: Reading(db, floor_db=floor_db) for name, db in levels.items()})
        for floor_db in (-45, -8)
    )
    assert apart_m(best(sure), SQUARE["a"]) < 250
    assert sure.area_m2 < unsure.area_m2 / 3


def test_nodes_on_one_roof_count_as_one():
    readings = {"a": Reading(40), "b": Reading(20), "c": Reading(12), "d": Reading(20)}
    twins = [f"b{n}" for n in range(8)]
    crowded = locate(
        SQUARE | dict.fromkeys(twins, SQUARE["b"]), readings | dict.fromkeys(twins, Reading(20))
    )
    assert crowded.area_m2 > 0.6 * locate(SQUARE, readings).area_m2


def test_a_short_reach_narrows_the_region_and_says_that_it_cut_it():
    readings = {"a": Reading(25), "b": Reading(15), "c": Reading(10), "d": Reading(15)}
    near = locate(SQUARE, readings, settings=Settings().changed("locating", reach_m=1000))
    free = locate(SQUARE, readings)
    assert near.area_m2 < 4e6 < free.area_m2
    assert (near.unbounded, free.unbounded) == (True, False)


def test_nodes_in_a_line_leave_both_sides_open():
    nodes = {f"n{n}": at(400 * n - 1600, 0) for n in range(9)}
    fix = locate(nodes, placed.readings(np.random.default_rng(0), nodes, at(0, 500), 20, 0))
    assert holds(fix, at(0, 500))
    assert holds(fix, at(0, -500))


@pytest.mark.parametrize(
    ("nodes", "reading", "reason"),
    [
        ({}, Reading(9), "too_few_nodes"),
        ({"a": at(0, 0), "b": at(900, 0)}, Reading(9), "too_few_nodes"),
        ({"a": at(0, 0), "b": at(900, 0), "c": (-30, 100)}, Reading(9), "too_few_nodes"),
        (dict.fromkeys(SQUARE, at(0, 0)), Reading(9), "nodes_together"),
        ({"a": at(0, 0), "b": at(3, 4), "c": at(900, 0)}, Reading(9), "nodes_together"),
        (SQUARE, Reading(None), "not_heard"),
        (SQUARE, Reading(40, clipped=True), "all_clipped"),
        ({"a": (89.99, 0), "b": (89.99, 120), "c": (89.99, -120)}, Reading(9), "near_pole"),
    ],
)
def test_no_fix_comes_with_a_reason(nodes, reading, reason):
    fix = locate(nodes, dict.fromkeys(SQUARE, reading))
    assert (fix.reason, *best(fix), fix.area_m2, fix.region) == (reason, None, None, None, None)


@pytest.mark.parametrize("origin", [(-17.0, 180.0), (65.0, -179.999), (0.0, 0.0), (84.0, 20.0)])
def test_a_fix_is_the_same_anywhere_on_earth(origin):
    def fix_at(origin):
        rng = np.random.default_rng(3)
        nodes = placed.scattered(rng, 12, origin)
        return locate(nodes, placed.readings(rng, nodes, at(30, 0, origin), shadowing_db=3))

    fix = fix_at(origin)
    west, _, east, _ = check_region(fix.region).bounds
    assert ((west, east) == (-180, 180)) == (abs(origin[1]) > 179)
    assert holds(fix, at(30, 0, origin))
    assert fix.area_m2 == pytest.approx(fix_at(placed.ORIGIN).area_m2, rel=0.05)


@pytest.mark.parametrize("origin", [(48, 11), (-17, 179.9995)])
def test_even_a_speckled_region_is_valid(origin):
    grid = Grid(at(0, 0, origin), 100, 2400)
    values = np.random.default_rng(0).choice([-50, -1e-12, 0, 1e-12, 50], len(grid.points))
    shape = check_region(outline(grid, values)[0])
    assert any(polygon.interiors for polygon in shape.geoms)


def test_values_that_cannot_be_are_refused():
    with pytest.raises(InputError, match="snr_db is nan"):
        Reading(math.nan)
    with pytest.raises(InputError, match="swapped"):
        locate({"a": (-111.8, 40.7)}, {"a": Reading(3)})


@pytest.mark.slow
@pytest.mark.parametrize("nodes_used", [20, 8, 4])
def test_real_readings_are_covered(nodes_used):
    score = campus.score_day("july-11", every=5, nodes_used=nodes_used)
    assert score.cover >= 0.85
    if nodes_used == 20:
        assert score.cover <= 0.97
        assert score.median_m <= 180
        assert score.area_km2 <= 0.75
