"""Which quotes count: pure functions of a page of quotes as arrays. docs/reference/learning.md describes them."""
