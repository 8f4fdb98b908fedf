"""`recall`: the paths of Failure-Carrying Packets, found beforehand and named by a few marks.

A packet takes the shortest path without the dead links that it has met. `rows.py` unfolds every such state
within the budgets, `merging.py` lets few rows stand for them all, and a mark names a row of the next router.
All of it is per block and per exit, and the mark comes off on the hop into the exit.
"""
