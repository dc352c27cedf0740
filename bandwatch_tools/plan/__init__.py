"""The weakest transmitter that a network finds, and what a larger network would buy."""

from bandwatch_tools.plan.hops import HopRow
from bandwatch_tools.plan.networks import Plan, plan
from bandwatch_tools.plan.row import PlanRow

__all__ = ["HopRow", "Plan", "PlanRow", "plan"]
