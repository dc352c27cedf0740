import numpy as np

from bandwatch.clock import Now
from bandwatch.fixes import NodePosition
from bandwatch.messages import Heartbeat, Location
from fusion_host.locating.positions import Positions
from tests.support.placed import apart_m, at

T0 = 1_800_000_000


def beat(place, fix="gps", node="a", **more):
    angles = place._asdict() if place else {}
    return Heartbeat(node=node, channels=("ch",), location=Location(fix=fix, **angles), **more)


def entries(positions, beats, start_s=T0):
    return [e for n, b in enumerate(beats) for e in positions.hear(b, Now(start_s + 2 * n))]


def test_a_gps_that_jitters_leaps_and_drops_out_is_logged_once():
    offsets_m = np.random.default_rng(0).normal(0, 8, (1800, 2))
    offsets_m[50::50] += 400
    beats = [beat(at(*each.tolist())) for each in offsets_m]
    beats[700:900] = [beat(None, "no_fix")] * 200
    beats[900] = beats[0]
    assert len(entries(Positions([], 0), beats)) == 1


def test_a_moving_node_is_logged_every_ten_seconds_where_it_then_was():
    logged = entries(Positions([], 0), [beat(at(20.0 * n, 0)) for n in range(300)])
    assert 55 <= len(logged) <= 60
    assert all(apart_m(e.place, at(10 * (e.since_s - T0), 0)) < 1 for e in logged[1:])


def test_a_node_that_was_moved_while_unheard_has_no_place_in_between():
    positions = Positions([NodePosition("a", T0 - 9000, *at(0, 0))], stopped_s=T0 - 600)
    assert entries(positions, [beat(at(500, 0), "fixed")]) == [
        ("a", T0 - 600, None, None),
        ("a", T0, *at(500, 0)),
    ]


def test_a_restart_logs_nothing_unless_the_clock_went_back():
    def after_restart(now_s):
        positions = Positions([NodePosition("a", T0, *at(0, 0))], stopped_s=T0 + 60)
        return entries(positions, [beat(at(0, 0), "fixed")] * 20, now_s)

    assert after_restart(T0 + 600) == []
    assert after_restart(T0 - 3600) == [("a", T0 - 3600, *at(0, 0))]


def test_a_fixed_position_holds_for_the_nodes_backlog():
    (first,) = entries(Positions([], 0), [beat(at(0, 0), "fixed", unsent_s={"ch": T0 - 500})])
    assert first.since_s == T0 - 500


def test_a_position_that_is_taken_out_of_the_settings_ends():
    beats = [beat(at(0, 0), "fixed")] * 10 + [Heartbeat(node="a")] * 20
    assert [each.place for each in entries(Positions([], 0), beats)] == [at(0, 0), None]
