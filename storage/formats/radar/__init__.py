"""Radar files: one module a format, and `reader` for any of them."""
