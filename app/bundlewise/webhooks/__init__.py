"""Tells a seller of alerts, pauses and new public prices, at an address of their choice."""
