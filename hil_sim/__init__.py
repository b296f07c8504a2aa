"""Simulated instruments on real ptys and sockets, and the simulated grounds that they measure."""
