"""Water flow in a soil column, and the fit of its hydraulic properties."""
