"""From the quote log to a published model. `steps.learn` is the whole path, and `rules` says which quotes count."""
