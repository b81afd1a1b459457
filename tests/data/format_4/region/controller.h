/*
 * Guarantee. From every start that controller_in_set accepts, the closed loop keeps its state and
 * input limits and ends up near the origin, within 2.53e-05 in x[0].
 *
 * Plant: The resting input, at the origin, is zero.
 *
 * Starts: The starts that controller_in_set accepts have a length of at least 1.92163. A run may
 * leave them for a while, and is still covered.
 *
 * Settling: At most 23 steps, until it stays within 0.0957 in x[0] of the origin.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * Ask controller_in_set once, before the first step. All is promised only as long as
 * controller_step has had every reading since then.
 *
 * This assumes IEEE 754 binary32, rounding to nearest.
 */
/*
 * polyjax verify checks the figures above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: unnamed
 *
 * All values are absolute, in the units of the problem.
 *
 * x[0]: x
 *
 * u[0]: u
 *
 * Plant: Equations with 1 state and 1 input, in discrete time.
 *
 * ReLU was assumed between the layers, and no other activation, scaling or skip: the network came
 * as weights alone. If your model differs, this result is not about it; pass it as ONNX or as a
 * JAX function.
 *
 * Cost of a step: 2 multiply-adds, and 16 bytes of constants. The test of a start has 0 more bytes
 * of constants.
 *
 * Seal: 1b622d8720256f1f31202040ec4674eb6cd53826e7cfc557de2bec4726c2e4e1
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 1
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
