"""The routes. They declare and delegate."""
