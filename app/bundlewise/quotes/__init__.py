"""From a request to a stored quote, and the log of those quotes."""
