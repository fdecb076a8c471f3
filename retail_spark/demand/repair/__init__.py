"""Find and repair quantities and prices that cannot be right."""
