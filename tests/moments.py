"""Moments straight from their definition, as input to the solvers under test."""

import numpy as np


def moments(rows, weights=None):
    table = np.column_stack([np.ones(len(rows)), rows])
    return (table.T * (1 if weights is None else weights)) @ table
