"""The forecast models, with one family to a file. `model.py` has their interface, and
`registry.py` their names."""
