"""What `certificate.json` and `history.json` hold. docs/claims.md explains each field.

States and inputs are in the user's units. Rows of sets are in deviations from the operating point. Infinity
stands for "no bound", and is null in JSON.
"""

import math

from msgspec import Struct, field, structs

from polyjax._types import Table

Numbers = list[float]
Rows = list[list[float]]

TRY_SHIELD = 'certificate.kind = "shield"'
ADVICE = (TRY_SHIELD,)  # a note that begins with one of these names an option that was tried


class Claim(Struct, frozen=True, order=True):
    """Ψ(x+) <= rate · max(Ψ(x), radius)."""

    rate: float
    radius: float


class Wait(Claim, frozen=True):
    """After `steps` steps, the claim has brought the state into `radius` times its set."""

    steps: int


class Link(Struct, frozen=True, omit_defaults=True):
    """The set that the state is in one step after the previous set, or after waiting there."""

    F: Rows
    wait: Wait | None = None


class Core(Claim, frozen=True):
    F: Rows


class Funnel(Struct, frozen=True):
    steps: int
    core: Core
    links: list[Link]


class DeployedCore(Claim, frozen=True):
    """A claim for the code. It follows from the claim `rests_on`, since `|x| <= reach * Ψ(x)`."""

    rests_on: Claim
    reach: Numbers


class Deployed(DeployedCore, frozen=True, omit_defaults=True):
    dtype: str
    input_error: Numbers
    shrink: float
    core: DeployedCore | None = None

    @staticmethod
    def of(dtype: str) -> "Deployed":
        """For a listing, whose proof is about the code itself. Only the type is written."""
        return Deployed(math.inf, math.inf, Claim(math.inf, math.inf), [], dtype, [], 1.0)


class Bound(Struct, frozen=True):
    """`lower` is replayed at the witness."""

    lower: float | None
    upper: float | None
    witness: Numbers


class RateBound(Bound, frozen=True, omit_defaults=True):
    """`A` and `B` are given for a plant between the vertex models."""

    radius: float
    vertex: int
    input: Numbers
    successor: Numbers
    disturbance: Numbers | None = None
    A: Rows | None = None
    B: Rows | None = None


class Lipschitz(Struct, frozen=True):
    error: Bound
    network: Bound
    controller: Bound
    level: float


class LinearGain(Struct, frozen=True):
    K: Rows
    rate: float | None


class SetEntry(Struct, frozen=True):
    """A listing has no polytope. `volume` is that of the covered starts, where it is known."""

    F: Rows = []
    contraction: float | None = None
    method: str = ""
    volume: float | None = None


class Sampling(Struct, frozen=True):
    splits: list[int]


class TrackingEntry(Struct, frozen=True, omit_defaults=True):
    """`start @ (x - operating point, 1)` is a first v for the starts; a listing has none.

    `C x` ends within `offset` of a constant set point, and within `error` of one that moves as the problem allows.
    """

    start: Rows | None = None
    offset: Numbers = []
    error: Numbers | None = None


class Witness(Struct, frozen=True):
    """A simulated run that breaks a limit or misses a goal."""

    states: Rows
    inputs: Rows


class Settling(Struct, frozen=True, omit_defaults=True):
    """From step `steps` on, Ψ <= `level` and |x| <= `band`. With set points, `band` bounds |C x − r|."""

    steps: int
    band: Numbers
    level: float | None = None
    final_level: float | None = None
    final_distance: Numbers | None = None
    core_level: float | None = None  # the most that Ψ is in the core
    legs: list[list[int]] | None = None  # the strides of the tube that shows `steps`, and how many of each
    links: list[Link] | None = None  # or sets that show it, a step at a time
    simulated: int | None = None  # the steps of the slowest run that was found
    jump: int | None = None  # and of a jump across the range of set points, the governor's time included


class Ceiling(Struct, frozen=True):
    """Each step makes it `fall * max(floor, min(ceiling, factor * level))`. A move of the set point first adds `lift`
    times its size, and it starts again at 1 if the level exceeds `slope * ceiling + offset`.
    """

    fall: float
    floor: float
    factor: float
    slope: float
    offset: float
    lift: Numbers


class Shield(Struct, frozen=True, omit_defaults=True):
    """The safe law's weights, the models that predict the next state, and the row that gives each barrier's room."""

    weights: dict[str, list]
    models: list[Rows]
    room: dict[str, Numbers]
    ceiling: Ceiling | None = None


class Observer(Struct, frozen=True, omit_defaults=True):
    """The other claims are about the nominal system, whose problem is `nominal`. These carry them to the plant."""

    dtype: str
    nominal: Table
    expected: Rows
    gain: Rows
    update: Rows
    first: Rows
    assumed: list[int]  # the states of which [start] is all that is known at first
    directions: Rows
    horizon: int
    first_box: Rows | None = None
    derivatives: Table | None = None  # for no offset with equations: a second `system.embedding`
    multipliers: list[tuple[list[int], Numbers]] | None = None
    linear_steps: int | None = None  # of the sum that bounds where a plain gain leaves the nominal system
    offset: Numbers | None = None  # the nominal system's; `tracking.offset` is the true plant's
    final: Numbers | None = None  # without set points: how far each state can end from the operating point


class StartEntry(Struct, frozen=True):
    """`share` times the starts, about the operating point, is covered. No controller can hold `impossible`."""

    share: float | None
    impossible: Numbers | None = None


class CostEntry(Struct, frozen=True):
    """Means on the mean plant, `over` the "set", the "start" or the "steps" of the set point.

    `worst` is the ratio of the worst start, or of the worst size of step. Where the mean plant is not the one that was
    written, `corner_ratio` is the true loop's worst, at `corner`, and `load_ratio` that of a step of its loads.
    """

    ratio: float | None
    law: float | None
    least: float | None
    starts: int
    estimate: bool = True
    over: str = "set"
    worst: float | None = None
    on: str = "mean"
    corner_ratio: float | None = None
    corner: str | None = None
    load_ratio: float | None = None


class Solver(Struct, frozen=True):
    name: str
    version: str
    calls: dict[str, int]


class Record(Struct, kw_only=True):
    """A certificate. The fields from `funnel` to `lipschitz` are left out of the JSON where they do not apply."""

    format: int
    status: str
    kind: str
    rate: float | None = None
    radius: float | None = None
    reason: str | None = None
    deployed: Deployed | None = None
    sharper: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    not_exported: dict[str, str] = field(default_factory=dict)
    funnel: Funnel | None = None
    unchecked: list[str] | None = None  # the paths of the entries that `verify` does not check
    guarantee: list[str] | None = None  # the templates of the header's first comment
    settling: Settling | None = None
    shield: Shield | None = None
    observer: Observer | None = None
    tracking: TrackingEntry | None = None
    program: Table | None = None  # the law as a listing; with one, `weights` may be empty
    proof: Table | None = None  # what the rules of its kind read
    response: Table | None = None  # simulated, and not checked
    witness: Witness | None = None
    start: StartEntry | None = None
    cost: CostEntry | None = None
    stepped_in: float | None = None  # an estimate of the share of the steps at which a shield does
    sampling: Sampling | None = None
    norm: str | None = None
    zeta: float | None = None
    zeta_tight: float | None = None
    error: Bound | None = None
    closed_loop: RateBound | None = None
    smallest_radius: float | None = None
    input_use: Bound | None = None
    linear_gain: LinearGain | None = None
    lipschitz: Lipschitz | None = None
    solver: Solver | None = None
    polyjax: str = ""
    hidden: list[int]
    set: SetEntry
    problem: Table
    weights: dict[str, list]
    files: dict[str, str] = field(default_factory=dict)

    @property
    def claim(self) -> Claim | None:
        return None if self.rate is None or self.radius is None else Claim(self.rate, self.radius)

    def withdrawn(self, reason: str) -> "Record":
        """As `unknown`, with no claim and no code."""
        claims = dict.fromkeys(("rate", "radius", "deployed", "funnel", "settling", "unchecked", "guarantee", "cost"))
        return structs.replace(self, status="unknown", reason=reason, sharper=[], **claims)


class Round(Struct):
    """`value` is the worst error, the best rate, or for a funnel the cost ratio. It must get below `threshold`."""

    round: int
    start: int
    hidden: list[int]
    value: float
    threshold: float | None
    passed: bool
    best: bool
    counterexamples: Rows
    seconds: float = 0.0
    measure: str = ""  # "error", "rate" or "cost"; format 1 has none, and goes by the certificate's kind
