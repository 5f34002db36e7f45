"""Finding the valid, untried point of highest score."""
