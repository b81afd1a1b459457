/*
 * Guarantee. From every start in the invariant set, the closed loop keeps its state and input
 * limits and converges to the origin, which is exponentially stable.
 *
 * Settling: At most 15 steps, until each state stays within 5 % of its extent in the set.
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
 * Rounding moves the inputs by at most (1.54e-06). This assumes IEEE 754 binary32, rounding to
 * nearest.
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
 *
 * Plant: 2 states, 1 input and 1 model.
 *
 * Cost of a step: 4 multiply-adds, and 20 bytes of constants. The invariant set has 48 more bytes
 * of constants.
 *
 * Seal: 0371e02e8c796984a3a7966f878da94f612f4941be658d22582fbf02cd99f19f
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 2
#define CONTROLLER_INPUTS 1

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
