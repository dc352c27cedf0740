"""The names of `node_agent.doctor`, where version 0.1 had them."""

from node_agent.doctor import Finding, run_checks

__all__ = ["Finding", "run_checks"]
