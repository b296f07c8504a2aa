"""Readers and writers of radar files, indexes and tables."""
