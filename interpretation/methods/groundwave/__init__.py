"""Water content of the topsoil along traverses, from the ground wave (Grote 2003)."""

from interpretation.methods.groundwave.method import GroundWaveMethod

METHOD = GroundWaveMethod
