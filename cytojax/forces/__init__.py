"""What acts on objects."""
