"""What the containers run besides Firedamp."""
