"""What was sold, through a quote or any other channel, and the books that follow from it."""
