"""Seeded random listings, and a plain interpreter of one that shares no code with polyjax."""

import functools
import operator

import numpy as np

from polyjax._law.machines.recorder import record

EACH = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "negative": operator.neg}
EACH |= {"<": operator.lt, "<=": operator.le, "&&": operator.and_, "||": operator.or_}
EACH |= {"?": np.where, "max": np.maximum, "min": np.minimum}


def interpreted(program, entry, given):
    """For one state, with each operation rounded in the listing's type and in its order."""
    real, values = functools.partial(np.array, dtype=program["dtype"]), []
    for kind, *rest in program[entry]["steps"]:
        if kind == "given":
            value = real(given[rest[0]])
        elif kind == "constant":
            value = real(rest[0])
        elif kind == "part":
            value = values[rest[0]][rest[1] : rest[2]]
        elif kind == "join":
            value = np.concatenate([values[k] for k in rest])
        elif kind == "affine":
            value = sum(real(rest[0]).T * values[rest[2]][:, None], real(rest[1] or 0))
        elif kind == "times":
            M, v = (values[k] for k in rest)
            value = sum(M.reshape(len(v), -1) * v[:, None])
        else:
            value = EACH[kind](*(values[k] for k in rest))
        values.append(value)
    return {name: values[k] for name, k in program[entry]["results"].items()}


def random_listing(seed):
    """Small whole numbers and halves abound, so that zeros, repeats and ties do."""
    rng = np.random.default_rng(seed)
    memory = [("state", int(rng.integers(1, 4))), ("queue", int(rng.choice([2, 40])))][: seed % 3]
    sizes = {"x": int(rng.integers(1, 5)), "u": int(rng.integers(1, 3)), "r": int(rng.integers(3)) if memory else 0}

    def body(results):
        def run(m, given):
            pool = list(given.values())

            def numbers(*shape):
                return rng.integers(-4, 5, shape) / 4 * (rng.random(shape) < rng.choice([0.3, 0.9, 1]))

            def pick(size):
                v = pool[-1 - min(int(rng.exponential(2)), len(pool) - 1)]
                while len(v) < size:
                    other = m.constant(numbers(2)) if rng.random() < 0.2 else pool[rng.integers(len(pool))]
                    v = (
                        m.join(v, other)
                        if rng.random() < 0.7
                        else m.affine("", numbers(size, len(v)) / len(v), None, v)
                    )
                first = int(rng.integers(len(v) - size + 1))
                return v[first : first + size]

            def operand(size):
                return [numbers(size), numbers(1), pick(size), pick(1)][rng.integers(4)]

            def test(size):
                one = pick(size) < operand(size) + 0.3
                return [one, one & (pick(1) <= 0.3), one | (pick(size) >= operand(size) + 0.1)][rng.integers(3)]

            for k in range(12):
                n, width = int(rng.choice([1, 2, 3, 5, 24])), int(rng.choice([1, 2, 4, 60]))
                m.note(f"Step {k}: /* x[0] */ ??/")
                match rng.integers(9):
                    case 0:
                        v = m.affine("", numbers(n, width) / 4, numbers(n) if k % 2 else None, pick(width))
                    case 1:
                        v = m.times(pick(n * min(width, 4)), pick(min(width, 4)))
                    case 2:
                        v = m.where(test(n), operand(n), operand(n))
                    case 3:
                        v = m.clip("", pick(n), np.where(numbers(n) > 0, -np.inf, numbers(n)), 1.5)
                    case 4:
                        v = operand(n) / (m.larger(pick(n), 0) + 1)
                    case 5:
                        v = -m.smaller(operand(n), pick(n))
                    case _:
                        v = m.apply(str(rng.choice(["+", "-", "*"])), operand(n), operand(n))
                pool.append(m.mark("gain", v) if k == 5 else v)
            return {name: test(1) if name == "covered" else pick(size) for name, size in results}

        return run

    dtype = "float32" if seed % 2 else "float64"
    return record(dtype, sizes, memory, body([*memory, ("covered", 1)]), body([*memory, ("u", sizes["u"])]))


def scheduled_listing(knots, states=8, inputs=2):
    """A gain that is interpolated between knots, with an estimate: its tables have about 17 entries a knot."""
    rng, places = np.random.default_rng(0), np.linspace(-1, 1, knots)

    def update(m, given):
        x = m.where(m.bounded(given["x"], 1e6), given["x"], 0)
        hats = m.larger(1 - m.larger(x[0] - places, places - x[0]) * (knots / 2), 0)
        gain = m.mark("gain", m.affine("", rng.normal(size=(states * inputs, knots)), None, hats))
        u = m.clip("", m.times(gain, given["estimate"]) + given["r"], -1, 1)
        following = m.affine("", rng.normal(size=(states, states + 3 + inputs)), None, m.join(given["estimate"], x, u))
        return {"u": u, "estimate": following}

    def start(m, given):
        return {"estimate": np.zeros(states), "covered": m.bounded(given["x"], 1)}

    return record("float32", {"x": 3, "u": inputs, "r": 1}, [("estimate", states)], start, update)


def certificate_of(program):
    """As much of one as the code depends on."""
    problem = {"system": {}, "input": {}, "export": {"prefix": "law"}}
    return {"format": 4, "program": program, "deployed": {"dtype": program["dtype"]}, "problem": problem}


def header_of(program):
    real, sizes = "float" if program["dtype"] == "float32" else "double", program["sizes"]
    fields = "".join(f"{real} {name}[{size}];" for name, size in program["memory"])
    x, u = f"const {real} x[LAW_STATES]", f"{real} u[LAW_INPUTS]"
    counts = f"#define LAW_STATES {sizes['x']}\n#define LAW_INPUTS {sizes['u']}\n"
    if not fields:
        return f"{counts}void law_step({x}, {u});\nint law_in_set({x});\n"
    return (
        f"{counts}typedef struct {{{fields}}} law_memory;\nint law_start(law_memory *memory, {x}, const {u});\n"
        f"void law_update(law_memory *memory, {x}, const {real} r[], {u});\n"
    )
