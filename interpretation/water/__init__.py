"""Independent checks of the radar's water content: the water that was applied, and probes in the soil."""
