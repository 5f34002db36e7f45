"""Searches at equal cost: where trials differ in price, and where a cheap level can be tried."""
