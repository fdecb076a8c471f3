"""What multiplies a series' level: season, holidays, price and promotions.

Each pattern is learnt at the level where it is clear, and a series departs from it as far as its
own evidence goes.
"""
