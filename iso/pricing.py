"""Path prices turned into zone-to-zone transmission prices."""

from iso.grid import PPM, IntArray


def delivery_cents(factors_ppm: IntArray, path_cents: IntArray) -> IntArray:
    """The price of transmission from the first zone to each zone, shape (zones, hours).

    The price from A to B is row B less row A. Rounding each zone once, instead of each pair,
    keeps every round trip at exactly zero, so rounding can never be traded for profit.

    Shapes: `factors_ppm` (directed paths, zones), `path_cents` (directed paths, hours).
    """
    priced = path_cents.any(axis=1)
    from_first = factors_ppm[priced, :1] - factors_ppm[priced]
    cents: IntArray = (from_first.T @ path_cents[priced] + PPM // 2) // PPM
    return cents
