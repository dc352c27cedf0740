"""Fixes in the API, as the host's own locator made them."""

import json
from itertools import chain

import pytest

from bandwatch.fixes import LoggedFix
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.fixes import FixTable
from tests.fusion_host.rig import PROFILE
from tests.fusion_host.web.station import Station, get, pages
from tests.support.command import wait_until


@pytest.fixture(scope="module")
def located(searching):
    """The time of the five bursts, and their fixes."""
    query = Query(*(PROFILE.start_s(searching.first_epoch + n) for n in (5, 100)))

    def five():
        with LogReader(searching.db) as log:
            found = [json.loads(fix.model_dump_json()) for fix in log.fixes(query)]
        return len(found) == 5 and found

    return f"since={query.since_s}&until={query.until_s}", wait_until(five, "the fixes")


def test_pages_hold_every_fix_once(searching, located):
    span, fixes = located
    url = f"{searching.url}api/fixes?{span}&limit=2"
    assert list(chain(*pages(url))) == fixes[::-1]
    assert list(chain(*pages(f"{url}&order=oldest&kind=emission"))) == fixes
    assert get(f"{url}&kind=event").json() == []
    assert get(f"{searching.url}api/fixes?kind=emission&id={fixes[2]['id']}").json() == [fixes[2]]


def test_geojson_has_each_region_and_position(searching, located):
    span, fixes = located
    reply = get(f"{searching.url}api/fixes.geojson?{span}")
    assert reply.headers["content-type"] == "application/geo+json"
    shapes = [feature["geometry"] for feature in reply.json()["features"]]
    assert shapes[::2] == [fix["region"] for fix in fixes]
    assert shapes[1]["coordinates"] == [fixes[0]["longitude_deg"], fixes[0]["latitude_deg"]]
    assert get(f"{searching.url}api/fixes.geojson?until=5").json()["features"] == []


def test_geojson_of_several_pages_is_one_collection(tmp_path):
    with Log(tmp_path / "log.db") as log, log.transaction():
        for number in range(1500):
            times = {"start_s": number // 3, "last_s": number}
            FixTable(log.db).put(LoggedFix(kind="emission", id=number, reason="busy", **times))
    with Station(tmp_path) as station:
        features = get(f"{station.url}api/fixes.geojson").json()["features"]
    assert [feature["properties"]["id"] for feature in features] == list(range(1500))
