"""The two demand models, and the flows between items that they imply."""
