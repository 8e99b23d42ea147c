"""Branch and bound over the modes' parameters, for free labels."""
