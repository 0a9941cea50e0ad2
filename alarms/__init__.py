"""Rules, alarm states and notification."""
