"""Early stopping at equal steps, on tables of learning curves."""
