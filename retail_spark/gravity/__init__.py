"""Split a total over regions that have no sales history."""
