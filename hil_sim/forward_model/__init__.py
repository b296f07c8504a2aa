"""The forward model: water flow by Richards' equation, and radar waves by finite differences."""
