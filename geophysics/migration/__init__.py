"""Migration of sections and volumes."""
