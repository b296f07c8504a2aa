"""The words of a table's `flags` column."""

import numpy as np
from numpy.typing import ArrayLike


def flag_words(count: int, **conditions: ArrayLike) -> list[str]:
    """Return, for each of `count` rows, the names of the conditions that hold. Each is one truth value or one a row."""
    words = list(conditions)
    codes = np.zeros(count, np.int64)
    for bit, condition in enumerate(conditions.values()):
        codes |= np.asarray(condition, bool).astype(np.int64) << bit
    texts = {code: ";".join(word for bit, word in enumerate(words) if code >> bit & 1) for code in set(codes.tolist())}
    return [texts[code] for code in codes.tolist()]
