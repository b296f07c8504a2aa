"""A ground with real physics: water by Richards' equation, and radar waves by finite differences."""
