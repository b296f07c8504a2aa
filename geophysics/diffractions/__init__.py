"""Finds diffractions and buried bodies, and links them between lines."""
