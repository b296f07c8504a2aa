"""What the methods' figures share."""
