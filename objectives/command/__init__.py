"""An unchanged script as the objective: its arguments, and the outcomes in its output."""
