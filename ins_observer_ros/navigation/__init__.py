"""The navigator, which turns sensor samples into estimates, and the parts that it is made of."""
