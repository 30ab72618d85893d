"""Pure functions that decide which quotes are learned from. See docs/reference/learning.md."""
