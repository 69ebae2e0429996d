"""One thread of linear algebra for each simulation.

More would only contend with a sweep's other runs. They also change the order of long sums, and so
could make a result depend on the number of cores.
"""

import os
import sys

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def use_one_thread() -> None:
    """The libraries read their setting once, as numpy is imported."""
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
