"""The mathematics that the design and the checker share. It is trusted: a fault here can make a false certificate.

It imports nothing else from polyjax, no solver and no JAX, and has no tolerance. Every float is taken as the rational
that it is, and NumPy holds Python's integers and fractions. Nothing here decides: the design calls it to get the very
numbers that the rules of `_verify` will derive again from the certificate.

    numbers     exact linear algebra
    reading     JSON and arrays, read so that they mean one thing
    formats     what differs between the formats of a result
    plant/      the plant that the user wrote
    polytopic/  a network on a polytopic model: cones, one step of the loop, rounding, zonotopes, barriers
    observer/   the true plant less its nominal system, when the law sees only readings
    listing     the form of a law that is stored as a straight-line program
    follow/     such a program and the written plant, run on zonotopes. It computes in float64, rounding outward
    region/     on that: the grid of kind region, and its test of a start
    reach       on that: the question of kind reach, and the cells of its starts
    c_guards    the lines of C that refuse a build which the proof does not cover
"""
