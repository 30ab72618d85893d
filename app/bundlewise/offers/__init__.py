"""Creating and editing offers, and keeping them in memory for quoting."""
