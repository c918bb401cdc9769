"""How far results can move while the decisions stay within the rounding of their printed digits."""

from collections.abc import Iterable


def reach(centre: float, ends: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """The least and greatest value over a box, from its centre and the two ends of each axis.

    Each axis counts as the parabola through its three values, since an optimum may lie between them. The effects of
    the axes add up, which is exact to first order in the size of the box.
    """
    least = greatest = centre
    for below, above in ends:
        changes = [0.0, below - centre, above - centre]
        slope, bend = (above - below) / 2, above + below - 2 * centre
        if abs(slope) < abs(bend):
            changes.append(-slope * (slope / bend) / 2)
        changes = [change for change in changes if change == change]
        least, greatest = least + min(changes), greatest + max(changes)
    return least, greatest
