"""From recorded sales to demand: repairs, stock-outs, new series, and the response to price.

In the shapes of arrays, `past` is the number of periods of history.
"""
