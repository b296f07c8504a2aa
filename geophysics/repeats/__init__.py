"""Compare repeats of one line: bring them onto the same places and times, then measure each echo's delay."""
