"""The shared vocabulary: site file, units, readings, gas properties, pipe flow and the network solver."""
