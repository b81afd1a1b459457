"""Following the closed loop on sets: the shipped code and the written plant, run on affine forms, in batches.

All of it is float64 with bounds on the rounding that hold for any order of summation, with or without fused
multiply-add. It uses +, −, ×, ÷ and the square root, which IEEE 754 defines, and no function of a maths library.
Where a value may not exist or may overflow, that member of the batch becomes NaN, and every later test on it fails.

    bounds       intervals
    elementary   exp, sin and the others, at points and between a line's two parallels
    forms        affine forms, whose vectors are zonotopes
    listing      a straight-line program on forms, with the rounding of its type
    equations    the right-hand side of any written plant, as such a program
    written      the plant with its signals and limits
    exponential  the matrix exponential and its integrals
    quadratics   that program as a Taylor model, whose remainders the equations share
    octagons     tighter remainders of the plant within a leap
    flow         one sample of the plant
    ellipsoids   keeping the number of symbols down, and showing that a set lies in an ellipsoid
    merging      keeping it down with less loss
    maxima       upper bounds on forms, where other forms keep to balls and slabs
    one_step     one sample from each of many cells, and whether it ends in a set
    filtered     the same for an input that a safety filter accepts
    loop         one sample of the closed loop, and its limits
    clocks       the steps of a listing that depend on time alone
    recursion    an affine system, for many samples
    repinning    a constant that drifts, from leap to leap
    leap         many samples of the closed loop
    cells, runs  the cases of a scheduled law; `cases` has those of format 4
"""
