"""Who substitutes for whom, and where demand goes when the range changes."""
