"""From the worst error to a claim: Ψ(x+) <= λ Ψ(x) + τ ē, row by row.

Row r of the successor gains `tau[r] * ē` from the error. A disturbance adds `push[r]`, of which the
reference controller takes back `push[r] * Ψ(x)`. Without one, the radius is ē / ζ with ζ = (rate − λ) / τ.
"""

import copy

import numpy as np

from polyjax._controllers.reference import Reference
from polyjax._errors import InputError
from polyjax._model.model import Model
from polyjax._problem.options import CertificateOptions, Options


class Threshold:
    def __init__(self, model: Model, options: CertificateOptions, reference: Reference) -> None:
        frame = reference.frame
        _, FB, self._push = frame.rows
        stray = model.gap[:, model.states + model.inputs :] @ np.maximum(
            frame.plant.disturbance_upper, -frame.plant.disturbance_lower
        )
        self._stray = np.tile(np.abs(frame.user_F[:, : model.states]) @ stray, len(frame.plant.A))
        self._tau = np.linalg.norm(FB / frame.input_unit, 1 if options.norm == "inf" else np.inf, axis=1)
        self.room = np.minimum(options.rate - reference.attained + self._push, options.rate)
        paper_tau = np.abs(frame.user_F).sum(1).max() * np.abs(model.plant.B).sum(2).max()
        with np.errstate(divide="ignore", invalid="ignore"):
            self.zeta = float((options.rate - frame.contraction) / paper_tau)
            self.zeta_tight = float((options.rate - frame.contraction) / self._tau.max())

    def slowed(self, gap: float) -> "Threshold":
        """With this much of the rate given to the plants between a continuous plant's grid."""
        slower = copy.copy(self)
        slower.room = self.room - gap
        return slower

    def radius(self, error: float) -> float:
        """The radius that this worst error proves."""
        if not np.isfinite(error) or self.room.min() <= 0:
            return np.inf
        return float(((self._push + self._stray + self._tau * error) / self.room).max())

    def allowed_error(self, radius: float) -> float:
        """The largest error that proves this radius; negative if none does."""
        spare = radius * self.room - self._push - self._stray
        return float(np.divide(spare, self._tau, out=np.where(spare < 0, -np.inf, np.inf), where=self._tau > 0).min())


def check_request(given: Options) -> None:
    """Refuse what an error certificate can never give."""
    options = given.certificate
    if options.kind == "error" and given.set.contraction and options.rate <= given.set.contraction:
        raise InputError("certificate.rate: kind 'error' needs a rate above set.contraction")
    if options.kind == "error" and options.radius == 0:
        raise InputError("certificate.radius: kind 'error' cannot prove radius 0; use kind 'closed-loop'")
