"""The ensemble for sales that are often zero, and the effect of price."""
