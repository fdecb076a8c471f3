"""Forecasts for every node of the hierarchy. Start reading at `flow.py`."""
