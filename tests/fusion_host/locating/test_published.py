import re
import time

import pytest

from bandwatch.fixes import LoggedFix
from bandwatch.history.log import LogReader
from bandwatch.settings.locating import Locating
from tests.fusion_host.locating.test_locator import NEAR_A, NODES
from tests.fusion_host.locating.test_positions import beat
from tests.fusion_host.rig import EPOCH_S, PROFILE, message, report
from tests.fusion_host.test_live import hosting
from tests.support.command import wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.needs import ROOT


@pytest.mark.slow
def test_a_fix_reaches_a_subscriber_after_it_is_logged(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Watcher(broker.port, "bandwatch/default/fix/event") as watcher,
        hosting(broker.url, tmp_path / "log.db", **{"fusion.min_nodes": 4}),
    ):

        def located():
            epoch = int(time.time() / EPOCH_S) - 1
            for name, place in NODES.items():
                strength = PROFILE.m * 10 ** (NEAR_A[name] / 10)
                watcher.publish(*message(beat(place, "fixed", name)))
                watcher.publish(*message(report(name, epoch, 50.0, strength=strength)))
            return [each for each in watcher.json("/fix/") if each["region"]]

        sent = wait_until(located, "a fix")[-1]
    assert set(sent) == set(LoggedFix.model_fields)
    with LogReader(tmp_path / "log.db") as log:
        assert log.fix("event", sent["id"]).area_m2 == pytest.approx(sent["area_m2"], rel=0.2)


def test_the_docs_name_every_field_and_setting_and_their_example_runs(capsys):
    page = (ROOT / "docs/locating.md").read_text()
    names = [*LoggedFix.model_fields, *Locating.model_fields]
    assert [name for name in names if f"`{name}`" not in page] == []
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], {})
    assert capsys.readouterr().out.startswith("48.00")
