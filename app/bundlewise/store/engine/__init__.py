"""Connections, transactions and bulk statements. Nothing here knows of offers or quotes."""
