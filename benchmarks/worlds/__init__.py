"""Real problems measured exactly, with noise, or messily, and judged by the answer's truth."""
