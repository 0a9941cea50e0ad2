"""What runs Firedamp on a server. None of it is in the wheel."""
