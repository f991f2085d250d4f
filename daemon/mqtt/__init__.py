"""Everything that goes to the broker, or comes from it."""
