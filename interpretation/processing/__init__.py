"""Everyday processing of radargrams: steps, recipes of steps, time slices, and their saved results."""
