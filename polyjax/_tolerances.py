"""Every tolerance of the floating-point code, in scaled units, where the set and the inputs have size 1.

None of them can cause a false certificate: `certified` needs the exact check, which has no tolerance.
"""

# A vertex this close to a hyperplane, relative to the terms summed, lies on it. Some hundred
# roundings wide: enough for a chain of cuts, too little to hide a neuron.
ON_PLANE = 1e-13
# The same for facets and critical regions, whose coefficients come out of linear solves.
ON_FACET = 1e-10
# A row of a linear program counts as met within this.
LP_FEASIBLE = 1e-11
# A linear program is solved when its proven bound and its point's value are this close.
LP_GAP = 1e-8
# Smaller pivots would amplify rounding beyond LP_GAP.
LP_PIVOT = 1e-9
# An input's effect on a facet below this is rounding noise, and dividing by it gives garbage.
NO_EFFECT = 1e-9
# A QP whose rows cannot be met to this is infeasible. The feasible inputs can be a single
# point, so zero would flag states on the boundary of the set.
QP_INFEASIBLE = 1e-9
# A given set may miss its limits or its contraction by this much, as printed numbers do.
SET_SLACK = 1e-7
# A set is kept this far inside the state limits, so that it is inside in exact arithmetic too.
SET_INSET = 1e-11
# A set this thin, relative to where the recursion began, has collapsed.
SET_COLLAPSED = 1e-8
# Feasibility and integrality tolerance of the MILP solvers: the tightest that both accept.
MILP_FEASIBLE = 1e-9
# Relative gap at which a MILP stops; well inside ENCLOSURE.
MILP_GAP = 1e-7
# Added to a solver's bound, for what its tolerances may have cost.
MILP_ALLOWANCE = 2e-8
# A neuron that crosses its threshold by less than this share of its range is not branched on.
BARELY_UNSTABLE = 1e-9
# An activation pattern whose cell holds no ball of this radius exists only on a boundary.
HAS_INTERIOR = 1e-9
# A target this close to an input limit is at it, for the purposes of training.
AT_LIMIT = 1e-9
# The relative width to which enclosures are closed.
ENCLOSURE = 1e-5
# Claims are rounded outward by this much, which leaves the exact check room.
OUTWARD = 1e-7
# A fitted set is kept this far inside the state limits: its thousands of cuts are each exact to LP_GAP at worst.
FIT_INSET = 1e-9
# A limit that the set has to keep for the law, since no clip does, is kept by this share. Rounding in float32 fits.
PROVE_MARGIN = 1e-3
# A half-space that bounds every controller is widened by this share of its terms: a billion times their rounding.
FARKAS_MARGIN = 1e-7
# A limit stored as float32, in a network's final clip, stands for the problem's own.
SAME_LIMIT = 2.0**-22
# A network that was read agrees with its source to this share of the terms summed, by the type that the source
# computes in: many roundings wide, and far below what a misread operation does.
SAME_OUTPUT = {"float64": 1e-12, "float32": 1e-5, "float16": 5e-3, "bfloat16": 3e-2}
# The two branches of a `Where` meet where its condition changes if they do so to a few roundings.
SAME_KINK = 1e-13
# MPC, the yardstick for costs, meets its limits to this.
MPC_FEASIBLE = 1e-7
# Added to the weight of MPC's inputs, so that one that costs nothing still has a best value.
MPC_FLOOR = 1e-12
# MPC hands over to the Riccati gain when that breaks no limit by more than this share, which costs about its square.
MPC_TAIL = 1e-4
# Each set of a funnel is this much larger than it needs to be, which leaves the exact check room.
LINK_MARGIN = 1e-6
# With set points, every row of the core is given at least this push, so that its claim has a margin at each level.
CORE_FLOOR = 1e-8
