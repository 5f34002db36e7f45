"""A campaign's columns, and how they are found in a table."""
