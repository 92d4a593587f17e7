"""The input stage: every sample is judged here, and only sound ones reach the estimator."""
