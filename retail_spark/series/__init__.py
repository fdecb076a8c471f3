"""What models share: the view from an origin, lift, the calendar and training examples."""
