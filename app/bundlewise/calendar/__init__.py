"""An offer's stock: its dates, what is left of each, and what a manager has set for it."""
