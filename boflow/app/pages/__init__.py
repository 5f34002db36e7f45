"""The pages. Each module has a `router` with its addresses."""
