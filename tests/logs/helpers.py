import re
import tomllib

import numpy as np


def suggested(message):
    """The first keys that a message spells out in full."""
    found = re.search(r'\w+ = (\{[^}…]*\}|"[^"…]+"|\d+(\.\d+)?)', str(message))
    assert found, message
    return tomllib.loads(found[0])


def codes(log):
    return [notice.code for notice in log.warnings]


def seconds(log):
    return log.time_ns[-1] / 1e9


def out_and_in_Ah(log):
    moved_Ah = log.values["current"][:-1] * np.diff(log.time_ns) / 3.6e12
    return moved_Ah[moved_Ah > 0].sum(), -moved_Ah[moved_Ah < 0].sum()


def csv(columns, separator=","):
    rows = zip(*columns.values(), strict=True)
    return "".join(separator.join(map(str, row)) + "\n" for row in (columns, *rows))
