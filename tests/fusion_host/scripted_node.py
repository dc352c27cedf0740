"""A node with the real uplink and known evidence: URL NAME STATE_DIR. Prints each epoch sent."""

import sys
import time

from bandwatch.messages import Heartbeat
from bandwatch.settings import load_settings
from node_agent.uplink.mqtt import MqttUplink
from tests.fusion_host.rig import EPOCH_S, end_s, report

url, name, folder = sys.argv[1:]
uplink = MqttUplink(
    load_settings(None, {"broker.url": url, "node.id": name, "node.state_dir": folder})
)
epoch = int(time.time() / EPOCH_S)
while True:
    uplink.beat(Heartbeat(node=name, channels=("ch",)))
    time.sleep(max(end_s(epoch) - time.time(), 0))
    uplink.send(report(name, epoch))
    print(epoch, flush=True)
    epoch += 1
