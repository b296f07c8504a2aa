"""One module for each simulated instrument. Each implements its protocol, and imports nothing from the drivers."""
