"""Time zero, from the air wave or from the stacked direct arrival."""
