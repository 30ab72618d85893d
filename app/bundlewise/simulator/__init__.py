"""Customers with known valuations. The service, and any learner, sees only the offer and the outcomes."""
