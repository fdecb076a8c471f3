"""The track record: what was forecast when, and what then happened."""
