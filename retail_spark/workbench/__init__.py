"""Local web pages over the output folder. They start no Spark.

A request enters at `server.py`. `pages.py` gathers what its page shows, and `render.py` fills the
page's template.
"""
