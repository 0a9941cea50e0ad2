"""Fits the network to the readings, and says what is wrong, where and how much."""
