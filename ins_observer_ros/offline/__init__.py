"""Work on a whole recording: smoothing, checking, evaluating, and writing the results."""
