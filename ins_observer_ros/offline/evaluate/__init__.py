"""The ``evaluate`` command: figures for each estimator that need no ground truth."""
