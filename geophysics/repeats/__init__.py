"""Compares repeats of one line: resamples them to the same positions and times, and measures each echo's delay."""
