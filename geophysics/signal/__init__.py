"""Filters, gains and quality checks on traces."""
