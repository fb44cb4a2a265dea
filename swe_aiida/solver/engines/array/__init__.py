"""The engine that needs no compiled code, and takes a user's own terms.

`equation` sums the terms, `evolution` steps that sum in time, `measurement` takes the observables
and `linearised` is the linear response. `crystal` offers them to the tasks.
"""
