"""The nodes' and the host's own logic, run over recordings at full speed."""

from bandwatch_tools.replay.result import ReplayResult, replay
from bandwatch_tools.replay.stream import Replay

__all__ = ["Replay", "ReplayResult", "replay"]
