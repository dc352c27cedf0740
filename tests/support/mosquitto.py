"""A real Mosquitto on a free loopback port, and a plain client to watch it with."""

import getpass
import json
import socket
import subprocess
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.command import free_port, wait_until
from tests.support.needs import tool


class Mosquitto:
    """Use it as a context manager. `config` follows the `listener` line."""

    def __init__(self, folder, config="allow_anonymous true", *, websockets=False):
        self.port = free_port()
        self.url = f"{'ws' if websockets else 'mqtt'}://127.0.0.1:{self.port}"
        if websockets:
            # Mosquitto 2.0 does not start without a plain listener too.
            plain = f"listener {free_port()} 127.0.0.1"
            config = f"protocol websockets\nsocket_domain ipv4\n{config}\n{plain}"
        self._program = tool("mosquitto")
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._log = self._config.with_suffix(".log")
        # As root it would change to a user who cannot read the test's files.
        self._config.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{config}\n"
        )

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [self._program, "-c", self._config], stdout=log, stderr=log
            )
        wait_until(self._listens, "Mosquitto")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Watcher:
    """Collects what is published under a filter, and can publish. A context manager."""

    def __init__(self, port, topic, username=None, password=None):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(username, password)
        client.on_connect = lambda *_: client.subscribe(topic)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: self.messages.append((m.topic, bytes(m.payload)))
        client.reconnect_delay_set(0.1, 0.1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(60)

    def json(self, part=""):
        """The payloads so far whose topic holds `part`."""
        return [json.loads(payload) for topic, payload in list(self.messages) if part in topic]

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, 1, retain).wait_for_publish(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
