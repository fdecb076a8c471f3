"""What one run keeps for the next: the archive, the gate's figures, and fits to reuse."""
