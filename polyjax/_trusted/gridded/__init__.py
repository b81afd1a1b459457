"""Following the closed loop at the nodes of a grid, and between them by interpolation.

The grid spans the set points, the constants that are fixed or drift, and the start. Each node has an affine loop of its
own. All of those are driven by the same signals in [−1, 1], which stand for the loads, the noise and all that the lines
miss. These are chosen such that the true state is the multilinear interpolation of the nodes' states. So a limit holds
if it holds at every node, and a cell loses only the square of its width. The arithmetic is that of `follow`.

    grid         nodes, edges and cells
    intervals    in the form of a middle and a radius
    derivatives  ranges of the functions and of their slopes
    atoms        the plant's products and functions, and the directions in which they act
    taylor       their lines at a node, and what those miss
    gaps         what the interpolation misses
    law          the code, as an affine map with clips
    model        one sample of each node's loop
    responses    the bounds of that loop over many samples
    zonotopes    the nodes' states, and keeping their generators few
    demands      how large the signals must be
    leap         many samples on one model
    rest         the set that the loop stays in between its moves
    runs         the starts, the moves and the stills
"""
