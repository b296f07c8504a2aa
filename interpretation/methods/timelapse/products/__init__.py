"""What follows from the time-lapse method's picks: the water balance, probes, uneven flow, images, maps and figures."""
