"""Running a campaign: the one loop, its budget and pacing, and the failure policy."""
