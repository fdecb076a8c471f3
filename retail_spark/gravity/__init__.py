"""Split a total over regions that have no sales history. docs/gravity.md has the equations."""
