"""The heading of a slow vehicle from its track, and the choice between forward and backward."""
