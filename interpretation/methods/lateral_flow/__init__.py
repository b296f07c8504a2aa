"""Paths of lateral preferential flow on a hillslope, from repeated transects (Guo 2014)."""

from interpretation.methods.lateral_flow.method import LateralFlowMethod

METHOD = LateralFlowMethod
