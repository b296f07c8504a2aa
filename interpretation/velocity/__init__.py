"""Velocity analysis that a user steers: of a gather, or of a diffraction on a common-offset line."""
