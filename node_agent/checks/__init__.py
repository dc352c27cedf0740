"""The checks of `bandwatch doctor`. They store nothing and leave a running node alone."""

from node_agent.checks.finding import Finding
from node_agent.checks.running import run_checks

__all__ = ["Finding", "run_checks"]
