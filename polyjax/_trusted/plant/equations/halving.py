"""Finding the trees of splits that `bounds.py` replays. No proof rests on this file.

The design stores its trees among the hints. Formats before 5 stored none, so theirs are found when they are read.
"""

from .bounds import MAX_SPLITS, Bound, Cell, halves, upper_bound
from .embedding import Equations, Table, to_prove
from .terms import Terms


def halved(terms: Terms, claim: Bound, box: Cell) -> str:
    """Each cell is halved if its interval reaches beyond the bound. The tree is empty if that does not end."""
    bound = upper_bound(terms, claim.polynomial)
    whole: Cell = {k: box[k] for k in terms.variables(claim.polynomial)}
    cells = [(whole, 0)]
    tree = ""
    while cells:
        cell, depth = cells.pop()
        if bound(cell) <= claim.most:
            tree += "0"
            continue
        parts = halves(whole, cell, depth)
        if not parts or tree.count("1") == MAX_SPLITS:
            return ""
        tree += "1"
        cells += [(part, depth + 1) for part in parts]
    return tree


def trees_for(problem: Table) -> list[str]:
    """For each bound of the problem's embedding. It raises for the first that has none."""
    terms, cell, claims = to_prove(problem)
    return [_required(terms, claim, cell) for claim in claims]


def require_defined(equations: Equations, cell: Cell) -> None:
    for claim in equations.defined(cell):
        _required(equations.terms, claim, cell)


def _required(terms: Terms, claim: Bound, cell: Cell) -> str:
    if not (tree := halved(terms, claim, cell)):
        raise claim.otherwise
    return tree
