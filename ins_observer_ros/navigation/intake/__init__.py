"""The input stage. It checks every sample, so that only valid ones reach the estimator."""
