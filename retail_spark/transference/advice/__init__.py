"""Scenarios, and proposals for what to delist or list."""
