"""What the two simulation studies share."""
