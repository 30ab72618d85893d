"""What a storefront does: it asks for quotes, reports outcomes and looks quotes up."""
