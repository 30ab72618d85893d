"""Bid prices for stock that runs out. `learning.knowledge.plan_stock` is the whole path, and
docs/reference/stock.md explains it.

Times are in days here, on any clock. A *lead time* is the time from a request to the closing of a stock.
"""
