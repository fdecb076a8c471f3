"""Walk-off as it was observed while items were absent, with no model."""
