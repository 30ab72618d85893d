"""What an offer, a quote and feedback are, as they cross the wire."""
