import numpy as np


def square_root(surplus_mw, last_step):
    return 0.2 * np.sqrt(np.abs(surplus_mw))
