"""Arrival times: first breaks, and a reflection followed along a line."""
