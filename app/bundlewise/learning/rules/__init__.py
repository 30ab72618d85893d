"""Which quotes count: pure functions of a batch of quotes as arrays. docs/reference/learning.md describes them."""
