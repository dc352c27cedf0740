"""The catalogue against the data, and the recipes on small tables."""

import hashlib
import json

import pytest

from tests.public_data import catalogue, recipes
from tests.support.needs import public_data

FILES = catalogue.load()


def within(folder):
    return [file for file in FILES if file["name"].startswith(f"{folder}/")]


@pytest.mark.parametrize("folder", ["recordings", "spliced", "floors", "locating", "inputs", "air"])
def test_the_checksums_are_those_of_the_data(folder):
    assert within(folder)
    for file in within(folder):
        data = public_data(file["name"]).read_bytes()
        assert hashlib.sha256(data).hexdigest() == file["sha256"], file["name"]


@pytest.mark.parametrize("folder", ["recordings", "spliced", "air"])
def test_the_facts_are_those_of_the_manifest(folder):
    theirs = {e["path"]: e for e in json.loads(public_data(f"{folder}/manifest.json").read_text())}
    ours = {entry["path"]: entry for entry in catalogue.manifest(FILES, folder)}
    assert ours.keys() == theirs.keys()
    for path, entry in ours.items():
        for field in entry.keys() - {"licence", "credit", "rate_and_frequency_source"}:
            assert entry[field] == theirs[path].get(field), (path, field)


def test_the_pieces_add_up_to_each_splice():
    for file in within("spliced"):
        assert sum(stop - start for _, start, stop in file["pieces"]) == file["samples"]


def test_a_floor_is_averaged_in_pairs_and_scaled_by_its_median():
    table = b"Date Time,FFT Size,Data,,,\nMon,4,1e-7,3e-7,4e-7,4e-7\nTue,4,3e-7,5e-7,9e-7,1e-7\n"
    assert recipes.floor({"origin": ""}, lambda _: table) == b"0.50000,1.00000\n1.00000,1.25000\n"


def test_readings_are_the_excess_over_the_floor_of_the_first_days(monkeypatch):
    monkeypatch.setattr(recipes, "_NODES", ("a", "b"))
    monkeypatch.setattr(recipes, "_DAYS", {"july-5-6": [(1302, 1303)], "july-11": [(3988, 3989)]})
    table = (
        b"timestamp,b,a,tx_x_coord,tx_y_coord\n"
        b"2022-07-11 11:50:38,-76.99,-91,41,-112\n"
        b"2022-07-06 08:22:16,-80,-90,0,0\n"
        b"2022-07-06 08:22:19,-80,-90,0,0\n"
        b"2022-07-11 09:21:05,-99,-99,0,0\n"
        b"2022-07-11 11:50:35,-101,-80,40.12345678,-111.5\n"
    )
    file = {"origin": "", "days": "july-11"}
    readings, truth = (
        recipe(file, lambda _: table) for recipe in (recipes.readings, recipes.truth)
    )
    assert readings.split()[1:] == [b"3988,a,9.5", b"3989,a,", b"3989,b,-0.0"]
    assert truth.split()[1:] == [b"3988,40.123457,-111.500000", b"3989,41.000000,-112.000000"]
