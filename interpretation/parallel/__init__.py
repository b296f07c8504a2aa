"""Computes the slow steps of an offline analysis on several cores, with the results that one core gives."""
