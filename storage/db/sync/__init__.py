"""Copies runs and results to PostgreSQL or to a second disk, over a link that may be slow and may break at any byte."""
