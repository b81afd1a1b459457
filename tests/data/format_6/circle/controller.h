/*
 * Guarantee. From every start in the invariant set, the closed loop keeps its state and input
 * limits and converges to the origin, which is exponentially stable.
 *
 * Settling: At most 14 steps, until each state stays within 5 % of its extent in the set.
 *
 * Code: The code keeps the limits that join inputs also in runs that the proof does not cover: it
 * scales the input back.
 *
 * Code: All this holds for the C code, rounding in float32 included; that leaves the state off by
 * at most a billionth of the set.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * The invariant set is set.F of certificate.json, and controller_in_set tests for it. A state that
 * is not a number, infinite or huge gives the resting input. Nothing else is promised outside the
 * set.
 *
 * Rounding moves the inputs by at most (1.99e-07, 1.99e-07). This assumes IEEE 754 binary32,
 * rounding to nearest.
 */
/*
 * polyjax verify checks the figures above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: unnamed
 *
 * All values are absolute, in the units of the problem.
 *
 * x[0]: state 1
 * x[1]: state 2
 *
 * u[0]: input 1
 * u[1]: input 2
 *
 * Plant: 2 states, 2 inputs and 1 model.
 *
 * Plant: The circle of the input is kept by a polygon, which reaches at least 98 % of its radius.
 *
 * ReLU was assumed between the layers, and no other activation, scaling or skip: the network came
 * as weights alone. If your model differs, this result is not about it; pass it as ONNX or as a
 * JAX function.
 *
 * Cost of a step: 124 multiply-adds, and 516 bytes of constants. The invariant set has 64 more
 * bytes of constants.
 *
 * Seal: 958025ff5abc9ef1953db589cb7e67d8c2e090fe6f45c5799d0d521b099a54d3
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 2
#define CONTROLLER_INPUTS 2

#ifdef __cplusplus
extern "C" {
#endif

/* Writes the input for x, the state. */
void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS]);

/* 1 if x is in the set. 0 if it is outside, not a number, or within rounding error of the boundary. */
int controller_in_set(const float x[CONTROLLER_STATES]);

#ifdef __cplusplus
}
#endif

#endif
