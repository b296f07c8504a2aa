"""Setting up a rig: a first configuration, and guided calibrations."""
