import json
import subprocess
import sys

import numpy as np
import pytest

from bandwatch.locating import locate
from tests.support import placed
from tests.support.command import json_lines, run
from tests.support.invoke import invoke


@pytest.fixture
def survey(tmp_path):
    """The arguments for eight nodes and five transmissions, and what the files hold."""
    rng = np.random.default_rng(0)
    nodes = placed.scattered(rng, 8)
    known = {str(n): placed.at(10 * n, 0) for n in range(5)}
    heard = {name: placed.readings(rng, nodes, place) for name, place in known.items()}
    for name, key, places in (("nodes", "node", nodes), ("known", "id", known)):
        rows = [f"{each},{north},{east}\n" for each, (north, east) in places.items()]
        (tmp_path / f"{name}.csv").write_text(f"{key},latitude_deg,longitude_deg\n" + "".join(rows))
    rows = [f"{n},{node},{r.snr_db or ''}\n" for n in heard for node, r in heard[n].items()]
    (tmp_path / "readings.csv").write_text("id,node,snr_db\n" + "".join(rows) + "lone,n0,20\n")
    files = ["--nodes", tmp_path / "nodes.csv", "--readings", tmp_path / "readings.csv"]
    return files, nodes, heard


def test_the_command_gives_what_python_gives(survey):
    files, nodes, heard = survey
    *fixes, lone = invoke("locate", *files)
    assert fixes == [{"id": n, **locate(nodes, each).model_dump()} for n, each in heard.items()]
    assert (lone["reason"], lone["region"], lone["latitude_deg"]) == ("too_few_nodes", None, None)


@pytest.mark.slow
def test_gains_are_saved_and_used_with_their_warnings(survey, tmp_path):
    files, path = survey[0], tmp_path / "gains.json"
    first = run("locate", *files, "--known", tmp_path / "known.csv", "--save-gains", path, "--json")
    assert "bunched" in first.stderr
    assert "days old" not in first.stderr
    path.write_text(json.dumps(json.loads(path.read_text()) | {"learned_s": 1e9}))
    again = run("locate", *files, "--gains", path, "--json")
    assert "days old" in again.stderr
    assert again.stdout == first.stdout
    assert json_lines(again.stdout)[0]["calibrated"]


@pytest.mark.slow
def test_geojson_and_the_table(survey):
    features = json.loads(run("locate", *survey[0], "--geojson").stdout)["features"]
    kinds = [each["geometry"] and each["geometry"]["type"] for each in features]
    assert kinds == ["MultiPolygon", "Point"] * 5 + [None]
    assert run("locate", *survey[0]).stdout.splitlines()[-1].endswith("too_few_nodes")


@pytest.mark.slow
def test_a_node_does_not_load_the_locator():
    code = "import sys, bandwatch_cli.commands.node; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bandwatch.settings.locating" in loaded
    assert not {"bandwatch.locating", "contourpy"} & set(loaded)
