"""One mode's fit under each loss, with a lower bound on its cost."""
