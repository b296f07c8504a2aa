"""What follows from the estimated rows: migrated images, signs of uneven flow, and maps."""
