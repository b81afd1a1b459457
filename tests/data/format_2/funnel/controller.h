/*
 * Guarantee. Let z be the state. Let Psi(z) = max(F z), with set.F of certificate.json, and S = {z
 * : Psi(z) <= 1}. Once the state is in S, z stays in S and the loop keeps its state and input
 * limits, for every plant in the uncertainty.
 *
 * In S, Psi(next z) <= 0.9979334336399471 * max(Psi(z), 1.0).
 *
 * After at most 11 steps z is in the core, where Core(z) = max(funnel.core.F z) is at most 1.
 * There each step multiplies Core(z) by at most 0.7329149902783209, until it is below 1e-12, so
 * the state comes to rest.
 *
 * This includes rounding the state to float and all rounding in this code, which moves the inputs
 * by at most (0.000683). It assumes that float is IEEE 754 binary32, rounding to nearest. A state
 * that is not a number, infinite or huge gives the resting input. Nothing else is promised outside
 * S.
 */
/*
 * polyjax verify checks the comment above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: mass_spring_damper
 *
 * All values are absolute, in the units of the problem.
 *
 * x[0]: state 1
 * x[1]: state 2
 *
 * u[0]: input 1
 *
 * Cost of a step: 17 multiply-adds, and 88 bytes of constants. The set has 108 more bytes of
 * constants.
 *
 * Seal: ed6b645cbe94c354ad237e751e37c8a0b9e19f898bd705e64e59f18013d0ec23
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

/* 1 if x is in S. 0 if it is outside, not a number, or within rounding error of the boundary. */
int controller_in_set(const float x[CONTROLLER_STATES]);

#ifdef __cplusplus
}
#endif

#endif
