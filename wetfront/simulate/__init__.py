"""Rehearses a plan over a scenario: solves it, stores it as a run, analyses that, and says what to change."""
