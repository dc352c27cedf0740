"""Stations whose nodes search for emissions, and hop over a band."""

import time

from bandwatch.batch import Batch
from bandwatch.emissions.sightings import View
from bandwatch.messages import MAX_NAMED_CHANNELS, Emission
from bandwatch.visits import Visits
from tests.fusion_host.rig import PROFILE, report
from tests.fusion_host.web.station import HEALTH, Station

CENTRE_HZ = 433_000_000
SLOT_S = 1.0
WIDTH_HZ = 12_500


def emission(number, start_s, centre_hz=CENTRE_HZ, **more):
    fields = {
        "id": number,
        "start_s": start_s,
        "duration_s": 0.005,
        "width_hz": 200,
        "snr_db": 9,
        "offset_hz": centre_hz - CENTRE_HZ,
        "centre_hz": centre_hz,
        "false_per_day": 1e-9,
        "nodes": 1,
        "node_snr_db": {"a": 9},
        "standing": False,
        "ended": True,
    }
    return Emission(**fields | more)


class Searching(Station):
    """Channel `ch` lies 1 kHz over the centre. `sightings(node, epoch)` says what a node sees."""

    profile = PROFILE.model_copy(update={"width_hz": 800.0, "frequency_hz": CENTRE_HZ + 1000.0})

    def sightings(self, node, epoch):
        return ()

    def reports(self, node, epoch):
        seen = tuple(self.sightings(node, epoch))
        view = View(centre_hz=CENTRE_HZ, low_hz=-3200, high_hz=3200).filled(seen)
        llr = self.llr(node, "ch", epoch)
        return [report(node, epoch, llr, "ch", self.profile, view=view)]


class Hopping(Station):
    """Each hop gets one second in turn. The last hop is in another band."""

    def __init__(self, folder, hops, each, past_cycles, nodes=("a", "b"), **web):
        self.hops, self.schedules = hops, {}
        self.places = [
            [
                (868e6 if hop == hops - 1 else 430e6 + WIDTH_HZ * hop * each) + WIDTH_HZ * n
                for n in range(each)
            ]
            for hop in range(hops)
        ]
        names = [self.name(hz) for places in self.places for hz in places]
        # From the start of a cycle, so that every channel has as many visits.
        past_epochs = 2 * hops * past_cycles + int(2 * time.time()) % (2 * hops)
        super().__init__(folder, nodes, names[:MAX_NAMED_CHANNELS], past_epochs, **web)
        self.more_channels = max(len(names) - MAX_NAMED_CHANNELS, 0) or None

    @staticmethod
    def name(frequency_hz):
        return f"{frequency_hz / 1e6:.4f}M"

    def reports(self, node, epoch):
        if epoch % 2 == 0:
            return []
        visit, hop = divmod(epoch // 2, self.hops)
        schedule = self.schedules.get(node, "a")
        visits = Visits(schedule=schedule, slot_s=SLOT_S, cycle=self.hops, slots=(hop,))
        made = []
        for hz in self.places[hop]:
            own = {"visits": visits, "frequency_hz": hz, "width_hz": float(WIDTH_HZ)}
            profile, name = PROFILE.model_copy(update=own), self.name(hz)
            if (llr := self.llr(node, name, visit)) is not None:
                made.append(report(node, visit, llr, name, profile, health=HEALTH))
        return [Batch.of(made)] if made else []
