"""How to reach the MQTT broker: `[broker]`."""

from bandwatch.names import Name
from bandwatch.settings.fields import FilePath, Section


class Broker(Section):
    url: str = "mqtt://127.0.0.1:1883"
    network: Name = "default"
    username: str | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
