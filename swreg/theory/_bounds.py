"""The paper's counts and bounds, as exact integers."""

from math import comb, prod

from swreg._geometry.arrangement import count_patterns
from swreg.theory._inputs import check_count


def cover_count(n_points: int, d: int) -> int:
    """The number of linear classifications of points in general position (Cover, 1965).

    Parameters
    ----------
    n_points, d : int
        The number of points N, and their dimension.

    Returns
    -------
    int
        ``2 * sum(C(N - 1, k) for k < d)``. No set of points has more.
    """
    return 2 * count_patterns(check_count("n_points", n_points), check_count("d", d))


def classification_bound(n_points: int, d: int) -> int:
    """Proposition 2's bound on the number of linear classifications.

    Parameters
    ----------
    n_points, d : int
        The number of points N, and their dimension.

    Returns
    -------
    int
        ``2**d * C(N, d - 1)``; or ``2**N`` for N <= d, which the paper leaves out.
    """
    n_points, d = check_count("n_points", n_points, 0), check_count("d", d)
    return comb(n_points, d - 1) << d if n_points > d else 1 << n_points


def tie_bound(n_modes: int, d: int) -> int:
    """Lemma 1's bound on the size of the tie set, for distinct modes and general position.

    Parameters
    ----------
    n_modes, d : int
        The number of modes n, and the dimension of x.

    Returns
    -------
    int
        ``(2 * d + 1) * n * (n - 1) / 2``.
    """
    return (2 * check_count("d", d) + 1) * comb(check_count("n_modes", n_modes), 2)


def labeling_bound(n_points: int, n_modes: int, d: int) -> int:
    """The bound on the number of minimum-error labelings in the proof of Theorem 3.

    Parameters
    ----------
    n_points, n_modes, d : int
        The number of points N, the number of modes n, and the dimension of x.

    Returns
    -------
    int
        The sum, over each size of the tie set, of the ways to choose it, to label it, and to
        choose a product classifier on the other points for each pair of modes. It counts each
        renaming of the modes anew.
    """
    n_points, n_modes = check_count("n_points", n_points), check_count("n_modes", n_modes)
    total = 0
    for tied in range(min(tie_bound(n_modes, d), n_points) + 1):
        rest = n_points - tied
        products = classification_bound(rest, d + 1) * classification_bound(rest, d)
        total += comb(n_points, tied) * n_modes**tied * products ** comb(n_modes, 2)
    return total


def growth_exponent(n_modes: int, d: int) -> int:
    """The power of N in Theorems 2 and 3.

    Parameters
    ----------
    n_modes, d : int
        The number of modes n, and the dimension of x.

    Returns
    -------
    int
        ``2 * d * n * (n - 1)``.
    """
    return 4 * check_count("d", d) * comb(check_count("n_modes", n_modes), 2)


def noiseless_bound(n_points: int, n_modes: int, d: int) -> int:
    """The number of collections of disjoint subsets that the paper's last remark tries.

    Parameters
    ----------
    n_points, n_modes, d : int
        The number of points N, the number of modes n, and the dimension of x.

    Returns
    -------
    int
        ``prod(C(N - k * d, d) for k < n)``, which is at most ``(N**d / d!)**n``.
    """
    n_points, d = check_count("n_points", n_points), check_count("d", d)
    return prod(comb(max(0, n_points - k * d), d) for k in range(check_count("n_modes", n_modes)))
