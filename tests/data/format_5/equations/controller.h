/*
 * Guarantee. From every start in the invariant set, and for every value of the constants, the
 * closed loop keeps its state and input limits and converges to the origin, which is exponentially
 * stable.
 *
 * Plant: The resting input, at the origin, is zero.
 *
 * Plant: A polytopic model encloses the equations all over the limits.
 *
 * Settling: At most 4.05 s (81 steps), until each state stays within 5 % of its extent in the set.
 *
 * Code: All this holds for the C code, rounding in float32 included; that leaves the state off by
 * at most a billionth of the set.
 *
 * Assumes: The constants may jump within their ranges from one sample to the next. The state does
 * not jump when the plant changes.
 *
 * Assumes: The input and the constants are held constant within each sample, and the limits are
 * kept at the sampling instants only.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * The invariant set is set.F of certificate.json, and controller_in_set tests for it. A state that
 * is not a number, infinite or huge gives the resting input. Nothing else is promised outside the
 * set.
 *
 * Rounding moves the inputs by at most (1.3e-05). This assumes IEEE 754 binary32, rounding to
 * nearest.
 */
/*
 * polyjax verify checks the figures above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: equations
 *
 * All values are absolute, in the units of the problem. Call it every 0.05 s.
 *
 * x[0]: angle
 * x[1]: speed
 *
 * u[0]: torque
 *
 * Plant: Equations with 2 states and 1 input, sampled every 0.05 s (the default of
 * system.time_unit).
 *
 * Cost of a step: 4 multiply-adds, and 20 bytes of constants. The invariant set has 64 more bytes
 * of constants.
 *
 * Seal: 3a28d771942c5853e687e6f877b20be29d6bdfc90643ad5b823e05567c8c8fd9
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
