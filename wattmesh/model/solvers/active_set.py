"""The last optimum's active set, tried again under new proximal terms.

Between iterations only the flows' terms change, and mostly the same segments stay partly used.
The optimum is then the solution of a linear system of at most a few rows.
"""

import numpy as np

from wattmesh.model.solvers.scaled import TOLERANCE, Objective, Point, ScaledProblem

# Keeps the system regular where a row has nothing free: its price then stays as it was.
_REGULARISATION = 1e-13


def retry(scaled: ScaledProblem, objective: Objective, last: Point) -> Point | None:
    """A candidate for the optimum, which the caller must check. `last` is in the new unit."""
    columns, prices = last.columns.copy(), last.prices
    flows, rows = len(objective.curvatures), len(prices)
    free_flows, free_segments = [], []
    shortfalls = scaled.demands.copy()
    for column, terms in enumerate(scaled.terms):
        lower, upper = scaled.lower[column], scaled.upper[column]
        if column < flows:
            earned = terms[0][1] * prices[terms[0][0]] if terms else 0.0
            best = (earned - objective.costs[column]) / objective.curvatures[column]
            if terms and (lower < best < upper or lower < columns[column] < upper):
                free_flows.append(column)
                columns[column] = best
            else:
                columns[column] = min(max(best, lower), upper)
        elif lower + TOLERANCE < columns[column] < upper - TOLERANCE:
            free_segments.append(column)
        for row, coefficient in terms:
            shortfalls[row] -= coefficient * columns[column]
    if not rows:
        return Point(columns, prices)

    # Unknowns: the change of each row's price, then of each free segment.
    size = rows + len(free_segments)
    matrix = [[0.0] * size for _ in range(size)]
    for row in range(rows):
        matrix[row][row] = _REGULARISATION
    for column in free_flows:
        row = scaled.terms[column][0][0]
        matrix[row][row] += 1 / objective.curvatures[column]
    for place, column in enumerate(free_segments, rows):
        for row, coefficient in scaled.terms[column]:
            matrix[row][place] = matrix[place][row] = coefficient
    try:
        changes = np.linalg.solve(matrix, shortfalls + [0.0] * len(free_segments)).tolist()
    except np.linalg.LinAlgError:
        return None
    for column in free_flows:
        row, sign = scaled.terms[column][0]
        columns[column] += sign * changes[row] / objective.curvatures[column]
    for place, column in enumerate(free_segments, rows):
        columns[column] += changes[place]
    return Point(columns, [price + change for price, change in zip(prices, changes, strict=False)])
