"""The plant that the user wrote, as exact numbers.

`tables` reads it. `sampling` encloses the steps of a continuous one, and `equations/` those of a nonlinear one.
`transfer` derives the states of transfer functions. `constants` and `delays` read those keys of [system], and
`printed` words the transfer functions.
"""
