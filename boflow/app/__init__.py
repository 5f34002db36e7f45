"""The lab page: a whole campaign in the browser, as an adapter on `Campaign`."""
