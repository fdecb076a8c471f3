"""The effects that multiply a series' level: season, holidays, price and promotions.

Their product is the series' *lift*, and the structural forecast is the level times the lift.
Each effect
is estimated first for all series together. Each category, item, store and series then departs from
that estimate as far as its own evidence supports. Start reading at `profile.learn_profile`.

Shapes are written as in `series/view.py`: `past` periods are known and `horizon` periods lie ahead.
"""
