"""How a trial's processes end, and what their ending says. It is the same on every system."""
