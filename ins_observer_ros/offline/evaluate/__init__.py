"""The ``evaluate`` command: compares the estimators on a log, without ground truth."""
