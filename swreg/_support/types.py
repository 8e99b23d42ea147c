"""Array types that the package's annotations share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bits: TypeAlias = NDArray[np.uint8]

# The kernels lie below the named tuples that they take, so their stubs give only the shapes.
# `swreg._problem.curve.Curve`: kind, parameter, convex, table, and more.
CurveTuple: TypeAlias = tuple[int, float, bool, Floats, *tuple[Any, ...]]
# `swreg._geometry.arrangement.Pencil`: start, order, breaks, axis, variants.
PencilTuple: TypeAlias = tuple[Bits, Ints, Ints, Ints, Bits]
