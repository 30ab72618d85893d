"""Which quotes count: pure functions of a page of quotes as arrays. docs/learning.md gives the rules in words."""
