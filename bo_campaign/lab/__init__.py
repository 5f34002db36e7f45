"""The lab: sheets out and in, the inbox, imports and drafting."""
