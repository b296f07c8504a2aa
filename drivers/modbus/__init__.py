"""Flow meters, balances, probes and relays on Modbus RTU or Modbus TCP."""

from drivers.modbus.driver import Modbus

__all__ = ["Modbus"]
