"""What each store should order, and the service and stock that the ordering rule gives.

To follow one order, read these in turn:

    stage.py       runs the work on the driver or on executors
    batch.py       turns a batch of rows into arrays, once for each setting
    planner.py     steps through the reviews, past or future
    rule.py        decides the order at one review
    shortfall.py   plays the stock along simulated paths of demand
    policy.py      turns the shortfalls, or the RMSE, into a quantity
    breakdown.py   states today's order as a sum that a person can check

An order's *cycle* runs from its arrival until the next order arrives. A *step* is a period counted
from the review, from 0. docs/inventory.md describes the method.
"""
