"""The first comment of `controller.h` in format 2, where its words were part of the format. Never change them."""

from polyjax._trusted.plant.tables import Table

from ..figures import listed


def guarantee_2(certificate: Table) -> list[str]:
    """The paragraphs of the first comment in `controller.h`."""
    problem, deployed, funnel = certificate["problem"], certificate["deployed"], certificate.get("funnel")
    prefix, real = problem["export"]["prefix"], "float" if deployed["dtype"] == "float32" else "double"
    rate, tracks = "rate" in problem["input"], "tracking" in problem
    kept = rate or "change" in problem.get("cost", {})
    parts = ["the state", *["the previous input"] * (kept or problem["input"]["enforce"] == "augment")]
    parts += ["the set point that the governor applies"] * tracks
    shifted = any(any(problem[name].get("operating_point", ())) for name in ("state", "input"))
    against = ["plant in the uncertainty", *["disturbance in its box"] * ("disturbance" in problem)]
    against += ["sensor error in its box"] * ("noise" in problem)
    limits = ["state", "input", *["rate"] * rate, *["output"] * ("output" in problem)]
    begin = f"{prefix}_start returns 1" if kept or tracks else "the state is in S"
    paragraphs = [
        f"Guarantee. Let z be {listed(parts)}{', less the operating point' * shifted}. Let Psi(z) = max(F z), with "
        f"set.F of certificate.json, and S = {{z : Psi(z) <= 1}}. Once {begin}, z stays in S and the loop keeps its "
        f"{listed(limits)} limits, for every {listed(against)}{', however the set point jumps' * tracks}."
    ]
    if tracks:
        offsets = ", ".join(map(repr, certificate["tracking"]["offset"]))
        paragraphs.append(
            "A set point outside its range is clamped, and one that is not a number keeps the last. Once it is "
            f"constant, the governor reaches it in finitely many steps, and the outputs end within ({offsets}) of it."
        )
    elif funnel and (funnel["links"] or funnel["core"]["F"] != certificate["set"]["F"]):
        paragraphs.append(f"In S, {_contraction(deployed, 'Psi')}.")
        paragraphs.append(
            f"After at most {funnel['steps']} steps z is in the core, where Core(z) = max(funnel.core.F z) is at most "
            f"1. There {_contraction(deployed['core'], 'Core')}, {_ending(deployed['core'], 'the core')}."
        )
    else:
        claim = deployed["core"] if funnel else deployed
        paragraphs.append(f"In S, {_contraction(claim, 'Psi')}, {_ending(claim, 'S')}.")
    errors = ", ".join(f"{error * 1.01:.3g}" for error in deployed["input_error"])
    paragraphs.append(
        f"This includes rounding the state to {real} and all rounding in this code, which moves the inputs by at most "
        f"({errors}). It assumes that {real} is IEEE 754 binary{deployed['dtype'][-2:]}, rounding to nearest. A state "
        f"that is not a number, infinite or huge gives {'a step toward ' * rate}the resting input. Nothing else is "
        "promised outside S."
    )
    return paragraphs + assumptions_2(problem)


def _contraction(claim: Table, level: str) -> str:
    rate, radius = float(claim["rate"]), float(claim["radius"])
    if radius <= 1e-12:
        return f"each step multiplies {level}(z) by at most {rate!r}, until it is below 1e-12"
    return f"{level}(next z) <= {rate!r} * max({level}(z), {radius!r})"


def _ending(claim: Table, where: str) -> str:
    if claim["radius"] <= 1e-12:
        return "so the state comes to rest"
    return f"so z ends up within {claim['radius'] * 1.01:.3g} times {where}"


def assumptions_2(problem: Table) -> list[str]:
    system = problem["system"]
    if system.get("discretization") == "zoh":
        held = "the uncertain parameters" + " and the disturbance" * ("disturbance" in problem)
        return [
            f"The plant is continuous, with a zero-order hold on the input for {system['sampling_time']:g} s. The "
            f"proof covers every plant between the vertex models. It assumes that {held} are held constant within "
            "each sample, and the limits are kept at the sampling instants only."
        ]
    if "discretization" in system:
        return [
            f"The claim is about the forward Euler model with a step of {system['sampling_time']:g} s, and not about "
            "the continuous plant itself. Parameters and disturbance are held constant within each sample, and the "
            "limits are kept at the sampling instants only."
        ]
    return []
