"""Market shares of competing items. docs/shares.md has the equations.

`stage.py` runs `trial.py` for each category and horizon, which trains the networks of `network.py`
on the arrays of `markets.py`, and tests them against `baselines.py`.
"""
