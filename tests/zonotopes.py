"""Points of affine forms, and whether a form holds a point. None of it uses the operations on forms."""

import numpy as np

from polyjax._trusted.follow.bounds import Bounds


def box(lower, upper):
    return Bounds(np.atleast_2d(np.array(lower, float)), np.atleast_2d(np.array(upper, float)))


def shares(rng, *shape):
    """From −1 to 1, and often at an end."""
    return np.clip(rng.uniform(-2, 2, shape), -1, 1)


def points_of(rng, bounds, count):
    """Of the first member."""
    lower, upper = bounds.lower[0], bounds.upper[0]
    return np.clip((lower + upper) / 2 + (upper - lower) / 2 * shares(rng, count, len(lower)), lower, upper)


def pinned_values(form, points):
    """The symbols at which a form from `Symbols.pin` has these values."""
    return (points - form.centre[0]) / form.generators[0].sum(1)


def assert_holds(form, values, pinned, ball=0, member=0):
    """Each row of values is within the bounds, and within the form when its first symbols are that row of `pinned`."""
    form = form.members(np.array([member]))
    assert (form.bounds.lower <= values).all()
    assert (values <= form.bounds.upper).all()
    count = pinned.shape[1]
    G = np.pad(form.generators[0], ((0, 0), (0, count + ball)))
    rest = values - form.centre - pinned @ G[:, :count].T
    free = np.hstack([G[:, count + ball :], np.diag(form.error[0] + 2.0**-48 * form.size[0] + 1e-90)])
    round_part = G[:, count : count + ball]
    scale = np.abs(free).sum(1) + np.linalg.norm(round_part, axis=1)
    directions = np.vstack([np.eye(len(G)), np.random.default_rng(0).normal(size=(200, len(G)))]) / scale
    reach = np.abs(directions @ free).sum(1) + np.linalg.norm(directions @ round_part, axis=1)
    assert (np.abs(rest @ directions.T) <= reach).all()
