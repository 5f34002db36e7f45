"""A campaign on disk: its file, its ledger, its sheets and its MLflow mirror."""
