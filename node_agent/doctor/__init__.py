"""The checks of `bandwatch doctor`. They store nothing and leave a running node alone."""

from node_agent.doctor.finding import Finding
from node_agent.doctor.running import run_checks

__all__ = ["Finding", "run_checks"]
