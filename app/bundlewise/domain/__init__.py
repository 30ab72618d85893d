"""What an offer, its terms, a quote and an outcome are. Nothing here does I/O."""
