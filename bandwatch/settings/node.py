"""A node's identity and its files: `[node]`."""

import socket
from pathlib import Path
from urllib.parse import quote

from platformdirs import user_state_path
from pydantic import Field

from bandwatch.names import MAX_NAME_LENGTH, Name
from bandwatch.settings.fields import FilePath, Number, Section


class Node(Section):
    """A node's name, its state directory and its outbox's limits."""

    id: Name = Field(default_factory=lambda: socket.gethostname()[:MAX_NAME_LENGTH])
    state_dir: FilePath = Field(default_factory=lambda: user_state_path("bandwatch"))
    outbox_mb: Number = Field(default=64, ge=0.1, le=4096)
    resend_per_s: Number = Field(default=100, ge=1, le=1000)

    @property
    def folder(self) -> Path:
        """This node's own folder in the state directory, which several nodes may share."""
        return self.state_dir / f"node-{quote(self.id, safe='')}"
