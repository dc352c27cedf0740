from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.messages import Location
from node_agent.gps.nmea import MAX_LINE_BYTES, STALE_S, Tracker
from tests.node_agent.gps.sentences import rmc, sentence

NOW_S = datetime(2027, 3, 4, 5, 6, 7, tzinfo=UTC).timestamp()
ROLLOVER_S = 1024 * 7 * 86_400
FIX = Location(fix="gps", latitude_deg=46.615, longitude_deg=14.265, clock_offset_s=0.0)
SATELLITES = sentence("GPGSV,1,1,01,07,79,048,42")


def hearing(*pieces, system_s=NOW_S):
    tracker = Tracker(0)
    for piece in pieces:
        tracker.feed(piece, 100, system_s)
    return tracker


@pytest.mark.parametrize("talker", ["GP", "GN", "BD"])
@pytest.mark.parametrize("mode", ["", ",A", ",D,V"])
def test_a_fix_from_any_constellation_and_nmea_version(talker, mode):
    tracker = hearing(SATELLITES, rmc(NOW_S, talker=talker, mode=mode), sentence("PXYZ,1,2"))
    assert tracker.location(100, NOW_S) == FIX
    assert tracker.problem(100, NOW_S) is None and tracker.skipped == 0


def test_south_and_west_are_negative_and_the_equator_is_a_place():
    for position, expected in [
        ("3436.000,S,05822.500,W", (-34.6, -58.375)),
        ("0000.000,N,00000.000,E", (0, 0)),
    ]:
        location = hearing(rmc(NOW_S, position=position)).location(100, NOW_S)
        assert (location.latitude_deg, location.longitude_deg) == expected


@pytest.mark.parametrize(
    "line",
    [
        sentence("GPRMC,,V,,,,,,,,,,N"),
        sentence("GPRMC,050607.00,A"),
        rmc(NOW_S, status="V"),
        rmc(NOW_S, mode=",E"),
        rmc(NOW_S, position=",,,"),
        rmc(NOW_S, position="4636.900,,01415.900,"),
        rmc(NOW_S, position="9936.900,N,01415.900,E"),
        rmc(datetime(1980, 1, 6, tzinfo=UTC).timestamp(), status="V"),
    ],
)
def test_a_lost_fix_gives_no_position_and_no_time(line):
    tracker = hearing(rmc(NOW_S), line)
    assert tracker.location(100, NOW_S) == Location(fix="no_fix")
    assert "no fix" in str(tracker.problem(100, NOW_S))


@pytest.mark.parametrize(
    ("gps_s", "system_s"),
    [
        (datetime(1980, 1, 6, tzinfo=UTC).timestamp(), NOW_S),
        (NOW_S - ROLLOVER_S, NOW_S),
        (NOW_S - ROLLOVER_S, NOW_S - ROLLOVER_S),
        (NOW_S, NOW_S + ROLLOVER_S),
    ],
)
def test_an_impossible_date_is_no_fix(gps_s, system_s):
    tracker = hearing(rmc(gps_s), system_s=system_s)
    assert tracker.location(100, system_s) == Location(fix="no_fix")
    assert "impossible date" in str(tracker.problem(100, system_s))


@pytest.mark.parametrize(
    ("offset_s", "words"), [(0.9, None), (4, "4 s ahead"), (-3, "3 s behind"), (-NOW_S, "behind")]
)
def test_the_system_clock_is_checked(offset_s, words):
    tracker = hearing(rmc(NOW_S), system_s=NOW_S + offset_s)
    assert tracker.location(100, NOW_S + offset_s).clock_offset_s == offset_s
    fault = tracker.problem(100, NOW_S + offset_s)
    problem = fault and str(fault)
    assert words in problem if words else problem is None


def test_a_clock_step_shows_at_once_and_does_not_age_the_fix():
    tracker = hearing(rmc(NOW_S), system_s=50)
    assert tracker.location(101, NOW_S + 1) == FIX


def test_one_late_sentence_does_not_blame_the_clock():
    tracker = hearing(rmc(NOW_S))
    tracker.feed(rmc(NOW_S + 1), 104, NOW_S + 4)
    assert tracker.location(104, NOW_S + 4) == FIX


@pytest.mark.parametrize(
    ("later", "fix", "words"),
    [
        (b"", "no_data", "nothing"),
        (b"\xf8\x80\n", "no_data", "baud"),
        (SATELLITES, "no_fix", "RMC"),
    ],
)
def test_a_stale_fix_is_no_fix(later, fix, words):
    tracker, now_s = hearing(rmc(NOW_S)), 101 + STALE_S
    tracker.feed(later, now_s, NOW_S)
    assert tracker.location(now_s, NOW_S) == Location(fix=fix)
    assert words in str(tracker.problem(now_s, NOW_S))


def test_silence_just_after_the_start_is_no_problem():
    assert Tracker(0).problem(1, NOW_S) is None


def test_a_sentence_cut_anywhere_is_counted_and_spoils_nothing():
    other = rmc(NOW_S, position="1000.000,S,02000.000,W").rstrip()
    for cut in range(1, len(other)):
        for part in (other[:cut], other[cut:]):
            tracker = hearing(part, rmc(NOW_S), part, b"\r\n")
            assert (tracker.location(100, NOW_S), tracker.skipped) == (FIX, 2)


def test_a_wrong_checksum_is_skipped():
    tracker = hearing(rmc(NOW_S).replace(b"4636", b"4736"))
    assert (tracker.location(100, NOW_S).fix, tracker.skipped) == ("no_data", 1)


def test_an_endless_line_is_not_kept():
    tracker = hearing(b"$GPTXT,", *[b"x" * 4096] * 100)
    assert len(tracker._line) <= MAX_LINE_BYTES + 1
    tracker.feed(rmc(NOW_S), 100, NOW_S)
    assert (tracker.location(100, NOW_S), tracker.skipped) == (FIX, 1)


@given(st.binary(max_size=600), st.integers(1, 50))
def test_junk_and_the_size_of_the_pieces_change_nothing(junk, size):
    data = junk + rmc(NOW_S) + junk
    tracker = hearing(*(data[first : first + size] for first in range(0, len(data), size)))
    assert tracker.location(100, NOW_S) == FIX
    assert tracker.skipped == hearing(data).skipped


FIELDS = st.sampled_from(["", "nan", "1e999", "-1", "9" * 30]) | st.text("0123456789.-ANSEW")


@given(
    st.sampled_from(["GPRMC", "GPRMC", "GPGGA", "GPGSV", "PUBX", "PASHR", "PGRMC"]),
    st.dictionaries(st.integers(0, 11), FIELDS, max_size=3),
    st.integers(0, 14),
)
def test_any_fields_under_a_right_checksum_give_a_sound_location(kind, changes, count):
    fields = rmc(NOW_S).decode()[7:-5].split(",")
    fields = [changes.get(index, field) for index, field in enumerate(fields)][:count]
    tracker = hearing(sentence(",".join([kind, *fields])))
    location = tracker.location(100, NOW_S)
    assert (location.fix == "gps") == (location.latitude_deg is not None)
    assert location.fix == "gps" or tracker.problem(100, NOW_S)
