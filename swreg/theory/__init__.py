"""The constructions of F. Lauer, "On the complexity of switching linear regression".

Nothing here adds an intercept. Integers of any size and fractions are taken exactly, and signs are
computed without round-off.
"""

from swreg.theory._bounds import (
    classification_bound,
    cover_count,
    growth_exponent,
    labeling_bound,
    noiseless_bound,
    tie_bound,
)
from swreg.theory._decision import decide
from swreg.theory._labelings import linear_classifications, min_error_labelings
from swreg.theory._partition import partition_instance, solve_partition
from swreg.theory._rule import in_general_position, majority_vote, pairwise_classifiers, tie_set

__all__ = [
    "classification_bound",
    "cover_count",
    "decide",
    "growth_exponent",
    "in_general_position",
    "labeling_bound",
    "linear_classifications",
    "majority_vote",
    "min_error_labelings",
    "noiseless_bound",
    "pairwise_classifiers",
    "partition_instance",
    "solve_partition",
    "tie_bound",
    "tie_set",
]
