"""Test the models on range changes that really happened."""
