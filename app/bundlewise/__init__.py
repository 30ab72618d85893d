"""Bundlewise learns when to bundle a product with its extras, and what to charge.

The public Python surface is `bundlewise.client` and `bundlewise.research`. The rest may change.
"""
