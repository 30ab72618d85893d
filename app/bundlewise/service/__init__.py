"""One module for each use of the service."""
