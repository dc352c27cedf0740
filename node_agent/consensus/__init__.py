"""Sensing with no fusion host: neighbours share their reports, and each node decides."""

from node_agent.consensus.uplink import ConsensusUplink

__all__ = ["ConsensusUplink"]
