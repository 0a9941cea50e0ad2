"""What-if calculations on the network model."""
