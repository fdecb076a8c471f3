"""Walk-off as it was observed while items were absent, apart from either demand model."""
