"""What all models share: the `View` of some series from an origin, and training `Examples`."""
