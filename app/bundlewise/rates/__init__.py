"""What is held for a period: the model, the bid prices and the public rates."""
