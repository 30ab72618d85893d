"""What a seller reads: results, the lift and insights."""
