"""What the radar's water is held against: the water that was applied, and probes in the soil."""
