"""A small linear program with binary variables, built a family at a time and maximised by branch and bound.

Most of these programs need a few dozen nodes, each of which HiGHS solves from the basis of the last. That
takes a third of the time of HiGHS's own branch and cut, which is kept for the programs that need more.
"""

import heapq
from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np

Values = np.ndarray | float

_RELATIVE_GAP = 0.002
_MOST_PLAIN_NODES = 200
_BRANCH_AND_CUT = {
    "solver": "choose",
    "presolve": "on",
    "mip_rel_gap": _RELATIVE_GAP,
    "mip_feasibility_tolerance": 1e-8,
    "mip_max_nodes": 5_000,
    "time_limit": 20.0,  # seconds
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}
# The first try starts from the last basis. The others start afresh, in case rounding has defeated it.
_TRIES = (("simplex", "off"), ("simplex", "on"), ("ipm", "on"))
_WHOLE = 1e-8  # a binary variable this near to 0 or 1 counts as that

_MOST_ANSWERS = 2_000
_answers: dict[bytes, tuple[np.ndarray, float]] = {}


class SearchError(Exception):
    """The search did not prove an optimum."""


class MixedIntegerProgram:
    """Collects variables and constraints. `constant` is added to the objective."""

    def __init__(self) -> None:
        self.constant = 0.0
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = []
        self._entries: list[np.ndarray] = []
        self._gains: list[np.ndarray] = []
        self._width = self._height = 0

    def variables(self, count: int, lower: Values, upper: Values, *, binary: bool = False) -> np.ndarray:
        """Add variables between these bounds, and return their numbers."""
        self._columns.append(_side_by_side(count, lower, upper, binary))
        self._width += count
        return np.arange(self._width - count, self._width)

    def constraints(
        self, count: int, lower: Values, upper: Values, *terms: tuple[Values, np.ndarray]
    ) -> np.ndarray:
        """Add constraints `lower <= Σ coefficient x variable <= upper`, and return their numbers."""
        self._rows.append(_side_by_side(count, lower, upper))
        self._height += count
        rows = np.arange(self._height - count, self._height)
        for coefficients, variables in terms:
            self.add_terms(rows, coefficients, variables)
        return rows

    def add_terms(self, rows: np.ndarray | int, coefficients: Values, variables: np.ndarray) -> None:
        """Add each variable, times its coefficient, to the constraint at the same place."""
        self._entries.append(_side_by_side(len(variables), rows, variables, coefficients))

    def add_gain(self, coefficients: Values, variables: np.ndarray) -> None:
        """Add each variable, times its coefficient, to the objective."""
        self._gains.append(_side_by_side(len(variables), variables, coefficients))

    def maximise(self, gap: float) -> tuple[np.ndarray, float]:
        """Return the best values and their objective, to within an absolute gap or 0.2%.

        A result is verified again as it is published, so the answers to the latest programs are remembered.
        """
        parts = (*self._columns, *self._rows, *self._entries, *self._gains, np.array([self.constant, gap]))
        key = sha256(b"".join(part.tobytes() for part in parts)).digest()
        answer = _answers.get(key)
        if answer is None:
            if len(_answers) >= _MOST_ANSWERS:
                _answers.clear()
            answer = _answers[key] = self._branch_and_bound(gap)
        return answer

    def _branch_and_bound(self, gap: float) -> tuple[np.ndarray, float]:
        """Always follow the highest bound, and halve the latest family that has split variables."""
        lower, upper, is_binary = np.hstack(self._columns)
        binaries = np.flatnonzero(is_binary).astype(np.int32)
        family = np.repeat(np.arange(len(self._columns)), [part.shape[1] for part in self._columns])[binaries]
        highs = self._relaxation(lower, upper)
        best_values, best = None, -np.inf
        worth_finding = -np.inf
        # Each open node is minus its parent's objective, a tie-break, and the binary variables' bounds.
        nodes = [(-np.inf, 0, np.array([lower[binaries], upper[binaries]]))]
        for count in range(_MOST_PLAIN_NODES):
            if not nodes or -nodes[0][0] <= worth_finding:
                if best_values is None:
                    raise SearchError("nothing is feasible")
                return best_values, best
            bounds = heapq.heappop(nodes)[2]
            highs.changeColsBounds(len(binaries), binaries, *bounds)
            objective = _objective(highs)
            if objective <= worth_finding:
                continue
            values = np.array(highs.getSolution().col_value)
            split = np.flatnonzero(np.minimum(values[binaries], 1 - values[binaries]) > _WHOLE)
            if not split.size:
                best_values, best = values, objective
                worth_finding = best + max(gap, _RELATIVE_GAP * best)
                continue
            split = split[family[split] == family[split[-1]]]
            for choice in (0, 1):
                child = bounds.copy()
                child[:, split[len(split) // 2]] = choice
                heapq.heappush(nodes, (-objective, 2 * count + choice, child))
        return _branch_and_cut(self._relaxation(lower, upper), binaries, gap)

    def _relaxation(self, lower: np.ndarray, upper: np.ndarray) -> Any:
        """Return HiGHS, loaded with the program in which binary variables may be split."""
        import highspy
        from scipy.sparse import csc_array

        rows, columns, values = np.hstack(self._entries)
        places = (rows.astype(np.int32), columns.astype(np.int32))
        matrix = csc_array((values, places), (self._height, self._width))
        gaining, gains = np.hstack(self._gains)
        objective = np.bincount(gaining.astype(np.intp), gains, self._width)

        highs = _silent_highs()()
        sizes = (self._width, self._height, matrix.nnz)
        layout = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMaximize), self.constant)
        bounds = (lower, upper, *np.hstack(self._rows))
        entries = (matrix.indptr, matrix.indices, matrix.data)
        highs.passModel(*sizes, *layout, objective, *bounds, *entries, np.zeros(self._width, np.int32))
        return highs


@cache
def _silent_highs() -> type:
    """Return a kind of HiGHS that prints nothing. The library is loaded only when it is first needed."""
    import highspy

    class SilentHighs(highspy.Highs):
        def enableCallbacks(self) -> None:
            """Fall silent instead. The constructor calls this, and enabling callbacks prints a banner."""
            self.silent()

    return SilentHighs


def _branch_and_cut(highs: Any, binaries: np.ndarray, gap: float) -> tuple[np.ndarray, float]:
    from highspy import HighsModelStatus

    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
    for option, value in {**_BRANCH_AND_CUT, "mip_abs_gap": gap}.items():
        highs.setOptionValue(option, value)
    highs.run()
    if highs.getModelStatus() != HighsModelStatus.kOptimal:
        raise SearchError(highs.modelStatusToString(highs.getModelStatus()))
    return np.array(highs.getSolution().col_value), float(highs.getObjectiveValue())


def _objective(highs: Any) -> float:
    """Solve the linear program as it stands, and return its objective, or minus infinity if infeasible."""
    from highspy import HighsModelStatus

    for method, presolve in _TRIES:
        highs.setOptionValue("solver", method)
        highs.setOptionValue("presolve", presolve)
        highs.run()
        status = highs.getModelStatus()
        if status == HighsModelStatus.kOptimal:
            return float(highs.getObjectiveValue())
        if status == HighsModelStatus.kInfeasible:
            return -np.inf
        highs.clearSolver()
    raise SearchError(highs.modelStatusToString(status))


def _side_by_side(count: int, *fields: Values) -> np.ndarray:
    table = np.empty((len(fields), count))
    for line, values in zip(table, fields, strict=True):
        line[:] = values
    return table
