"""What a user's tables mean."""
