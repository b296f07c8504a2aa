"""A pass along a profile: the clocks, the positions and the stations, with the gantry or by hand."""
