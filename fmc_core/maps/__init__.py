"""What a map is, and the built-in maps."""
