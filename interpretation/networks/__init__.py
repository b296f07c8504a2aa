"""Buried bodies on parallel lines, linked into networks."""
