"""Whether the node's passes run in the compiled core or in NumPy."""

from bandwatch.errors import Fault
from node_agent.core import library
from node_agent.doctor.finding import Finding


def check_core() -> Finding:
    found = library.core_or_fault()
    if isinstance(found, Fault):
        detail = f"{library.describe()}; it decides alike, but takes more CPU"
        return Finding("core", "warn", detail, found.fix)
    return Finding("core", "ok", library.describe())
