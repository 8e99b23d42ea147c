"""How a running kernel reads the cutoff and the clock, and reports what it finds."""
