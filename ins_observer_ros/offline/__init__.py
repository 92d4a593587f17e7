"""Tools that work on a whole recorded log: smoothing, checking, evaluating and writing results."""
