"""A plant with faults, and devices that speak the real protocols."""
