"""Demand transference: which items substitute for each other, and where an item's demand goes
when the range changes. docs/transference.md has the notation and the equations.

Read `model/` first, and then `fit/stage.py`, whose `fit_transference` everything else starts from.
"""
