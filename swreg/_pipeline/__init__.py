"""One call of `fit`: options, solve, checkpoint, conclude."""
