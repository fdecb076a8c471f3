"""Turn the cells of the sales table into typed rows on a calendar. Start with `clean.py`."""
