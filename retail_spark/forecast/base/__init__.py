"""The maths of base forecasts: each node by itself, from every origin, before reconciliation."""
