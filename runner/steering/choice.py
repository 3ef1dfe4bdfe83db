"""The steering that a plan's protocol asks for."""

from drivers.rig import Rig
from protocols.plan import Plan
from runner.steering.interface import Fixed, Steering


def steering_for(plan: Plan, rig: Rig) -> Steering:
    return Fixed()
