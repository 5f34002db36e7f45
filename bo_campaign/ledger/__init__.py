"""The ledger: the SQLite file that is the only truth about a campaign."""
