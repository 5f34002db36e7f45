"""Lab campaigns: sheets of recipes go out, results come back, and the record is corrected."""
