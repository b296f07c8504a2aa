"""The instruments: their connections, their roles in the rig, the valves and the sensors."""
