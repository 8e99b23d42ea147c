"""The rules on labels: which labelings are allowed, and what they cost beside the loss."""
