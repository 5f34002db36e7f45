"""What the results say: the best setting, trade-offs, predictions, and the doubts on them."""
