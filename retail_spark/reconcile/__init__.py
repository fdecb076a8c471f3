"""Make forecasts add up over a hierarchy, with planners' overrides."""
