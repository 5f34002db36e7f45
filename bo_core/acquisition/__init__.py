"""Scores that say how worthwhile a point is, from a posterior and a goal."""
