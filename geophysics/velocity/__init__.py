"""Velocity from gathers, the ground wave, guided waves, boreholes and travel-time inversion."""
