"""How to reach the MQTT broker: `[broker]`."""

from pydantic import Field

from bandwatch.names import Name
from bandwatch.settings.fields import FilePath, Section


class Broker(Section):
    """The broker's address and login, and the network's name on it."""

    # Kept out of the repr, as it may hold a password.
    url: str = Field(default="mqtt://127.0.0.1:1883", max_length=2000, repr=False)
    network: Name = "default"
    username: str | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
