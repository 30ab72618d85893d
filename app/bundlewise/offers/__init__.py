"""What a seller sells, and how it is created and edited."""
