"""The proof for a law with an observer.

As in tube MPC, the code keeps a *nominal system*, which has one model, no noise and no loads. The ordinary law controls
it under tightened constraints, and the ordinary claims are about it. A linear *compensator*, the observer with its
gain, adds a correction to the nominal input. The true plant less the nominal system is then a linear loop, and sums
over its impulse response bound it: that is the *tube*. If the tightened limits and the tube add up to the true limits,
those hold.

    tables.py     the certificate's entries, and the numbers in the code
    loop.py       the linear loop
    sums.py       its impulse response, summed in integers
    tube.py       bounds on the tube, at all times and in the end
    ending.py     where the nominal system and the true plant end up
    limits.py     that the true limits hold
"""
