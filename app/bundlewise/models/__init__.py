"""Published models, as they are stored and as serving processes keep them."""
