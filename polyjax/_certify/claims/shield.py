"""Certificates of kind shield: a safe law's claim, a ceiling that falls a little slower, and any network."""

from fractions import Fraction

import numpy as np
from msgspec import structs

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Ceiling, Claim, Core, DeployedCore, Funnel, Record, Shield
from polyjax._certify.claims.issue import Claims, Issued, NoClaim, blank, issue
from polyjax._deadline import Deadline
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._trusted.numbers import Exact, exact
from polyjax._trusted.polytopic.constants import nearest
from polyjax._trusted.polytopic.law import read_loop
from polyjax._trusted.polytopic.rounding import inward
from polyjax._trusted.polytopic.shield import Errors

_KEPT_SPEED = 0.75  # of the safe law's: the rest is the wanted input's room where the state touches the ceiling
_FACTOR = 64.0  # the ceiling over the state's level; on its way, a firm loop can rise 30-fold in a gentle law's set
_LEAST_FLOOR = 1e-15  # far above what underflow loses
_NEGLIGIBLE = 1e-3  # a floor that rounding adds, where a smaller radius was asked for
_MAX_MODELS = 8  # each costs a pass through the set's rows; beyond, the mean model stands for all, with a margin


def certify_shield(model: Model, options: Options, safe: Issued, wanted: Network, deadline: Deadline) -> Issued:
    """`safe` is a certified law of kind funnel. The weights of `wanted` are rounded to the type of its code."""
    given, deployed = safe.record, safe.record.deployed
    record = blank(model, options, given.set, wanted.rounded(deployed.dtype) if deployed else wanted)
    record = structs.replace(record, start=given.start, solver=given.solver)
    if given.status != "certified":
        return Issued(structs.replace(record, status=given.status, reason=given.reason))
    size = np.array(deployed.reach) if deployed else 1 / np.abs(given.set.F).max(0)
    issued = issue(record, lambda: _claims(model, options, given, record), size, Workers(), deadline)
    return issued if issued.record.status == "certified" else Issued(structs.replace(issued.record, shield=None))


def _claims(model: Model, options: Options, safe: Record, record: Record) -> Claims:
    """It also gives `record` its shield."""
    deployed, tracking, converges = safe.deployed, safe.tracking, options.shield.converge is not False
    if not (deployed and safe.funnel and safe.claim):
        raise NoClaim("unknown", f"a shield is proved only as code, and {safe.not_exported['controller.c']}")
    own = DeployedCore(deployed.rate, deployed.radius, deployed.rests_on, deployed.reach)
    inner, rows = (deployed.core or own, safe.funnel.core.F) if tracking else (own, safe.set.F)
    deployed, dtype = structs.replace(deployed, core=inner), deployed.dtype
    draft = {**as_table(safe), "shield": {"ceiling": True} if converges else {}}
    errors = Errors(read_loop(model.exact, safe.weights), draft)
    steps = np.concatenate([model.plant.A, model.plant.B], axis=2)
    models = nearest(steps if len(steps) <= _MAX_MODELS else (steps.min(0) + steps.max(0))[None] / 2, dtype)
    ceiling, room = _ceiling(errors, inner, options) if converges else None, {}
    for name in errors.barriers:
        row = -errors.least_room(name, exact(models))
        if ceiling and name == "ceiling":
            row = np.r_[row, [(1 - errors.growth) ** 2 * Fraction(ceiling.fall)]]
        else:
            row[0] += 1 - errors.growth
        room[name] = inward(row, dtype, -1).tolist()
    record.shield = Shield(safe.weights, models.tolist(), room, ceiling)
    claim = (
        Claim(_above(Fraction(ceiling.fall) * (1 + errors.unit), "float64"), ceiling.floor)
        if ceiling
        else Claim(inner.rate, 1.0)
    )
    if tracking:
        offset = np.array(tracking.offset) * max(1.0, claim.radius / (1.0005 * inner.radius))
        tracking = structs.replace(tracking, offset=offset.tolist() * converges)
    funnel = Funnel(0, Core(claim.rate, claim.radius, rows), [])
    return Claims(safe.claim if tracking else claim, deployed, funnel=funnel, tracking=tracking)


def _ceiling(errors: Errors, safe: DeployedCore, options: Options) -> Ceiling:
    dtype, kept, asked = errors.dtype, 1 - errors.growth, options.certificate
    (F, _, stretch), (grows, error), count = errors.barriers["ceiling"], errors.of_level(), len(errors.plant.miss)
    fastest = _above(Fraction(safe.rate) / kept, dtype)
    slowest = inward(exact([asked.rate or 1.0]) * (1 - 2 * errors.unit), dtype, -1).item()
    if fastest > slowest:
        raise NoClaim("unknown", f"the safe law's rate of {safe.rate:.9g} leaves the ceiling no room to fall")
    fall = min(max(fastest, _above(1 - _KEPT_SPEED * (1 - safe.rate), dtype)), slowest)
    floor = min(_above(max(safe.radius, 1.2 * error, _LEAST_FLOOR), dtype), 1.0)
    if asked.radius is not None and floor > max(1.1 * asked.radius, _NEGLIGIBLE):
        raise NoClaim("unknown", f"the least radius found for the shield is {floor:.6g}")
    lift = [_above(_FACTOR * most, dtype) for most in np.abs(F[:, F.shape[1] - count :]).max(0)]
    offset = _above((error + errors.steps * errors.tiny) / kept, dtype)
    return Ceiling(fall, floor, _FACTOR, _above((stretch + grows) / kept, dtype), offset, lift)


def _above(value: float | Fraction | Exact, dtype: str) -> float:
    return inward(np.array([value], object), dtype, 1).item()
