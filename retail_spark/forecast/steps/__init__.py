"""The steps of a forecast, one to a file. `forecast/flow.py` calls them in order."""
