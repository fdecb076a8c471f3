"""Reconcile a hierarchy of any size: executors sum the bottom series, and the driver solves.

The driver holds the upper nodes, a bounded sample of the bottom series, and a few numbers for each
of the others. Start reading at `stage.py`.
"""
