"""Accuracy, and tests between models."""
