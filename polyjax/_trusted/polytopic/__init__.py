"""A network in a loop with a polytopic model, with the rounding of its code.

`law` gives the loop, and `prover` proves linear conditions of it on `cones`; `links` chains such steps. `rounding` and
`constants` are about the code's numbers. `settling` and the zonotope of `tube` bound the level in time, and `shield`
has the barriers of a safety filter.
"""
