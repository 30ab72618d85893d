"""From the quote log to a published model. docs/learning.md gives the rules in words.

`reading` decides which quotes count, `fitting` fits to them, and `steps` runs the two under a lease.
"""
