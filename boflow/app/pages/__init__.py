"""The pages. Each module lists its addresses in `ROUTES`."""
