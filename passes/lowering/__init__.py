"""Passes that expand operations to gates, for any target."""
