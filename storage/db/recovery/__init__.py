"""Finding damage, reading around it, and building sound files from what is left."""
