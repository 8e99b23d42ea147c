"""The problem as the searches see it: whitened rows, the rule on labels, and round-off."""
