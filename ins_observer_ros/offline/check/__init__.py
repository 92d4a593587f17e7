"""What a whole log says about its set-up and about the estimators."""
