"""The files and messages that a run produces.

The writers take the estimates in batches, so memory use does not grow with the length of the log.
"""
