"""From the settings to the centres that a node visits, and the time slots of each."""

from bandwatch.hopping.plan import Hop, HopPlan, plan_for_tuning, plan_hops

__all__ = ["Hop", "HopPlan", "plan_for_tuning", "plan_hops"]
