"""The checks of each repeat that come before any method that compares passes."""
