"""Base forecasts: each node by itself, from every origin."""
