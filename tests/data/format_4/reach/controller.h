/*
 * Guarantee. From every start in [start], and for every disturbance, sensor error and value of the
 * constants, the closed loop keeps its state and input limits and meets its goal within the
 * horizon of 1.2 s (12 steps), between the samples too. Nothing is claimed after that.
 *
 * Starts: All of [start] is covered: x[0] from 0.2 to 1.4 and x[1] from -0.6 to 0.6.
 *
 * Goals: From sample 10 to sample 12: x[0] from 0 to 1.05.
 *
 * Reaches: At the last sample: x[0] from -0.008 to 0.797 and x[1] from -1.3 to 0.01.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: Within their ranges, drag may jump and g never changes. The state does not jump when
 * the plant changes.
 *
 * Assumes: The input, the constants and the disturbance are held constant within each sample.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * controller_in_set accepts x only if its numbers are in [start], whatever their noise. It is for
 * the first sample, since the loop need not stay there. Nothing is promised for a reading that the
 * loop cannot reach from [start]. A NaN in x may give a NaN in u.
 *
 * This assumes IEEE 754 binary32, rounding to nearest.
 */
/*
 * polyjax verify checks the figures above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: unnamed
 *
 * All values are absolute, in the units of the problem. Call it every 0.1 s.
 *
 * x[0]: angle
 * x[1]: speed
 *
 * u[0]: u
 *
 * Plant: Equations with 2 states and 1 input, sampled every 0.1 s.
 *
 * ReLU was assumed between the layers, and no other activation, scaling or skip: the network came
 * as weights alone. If your model differs, this result is not about it; pass it as ONNX or as a
 * JAX function.
 *
 * Cost of a step: 10 multiply-adds, and 52 bytes of constants. The test of a start has 0 more
 * bytes of constants.
 *
 * Seal: 7a376ce868ec426dbda9252abe717ef4800a2733df73e1b41b57a88f5b2e52e8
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

/* 1 if x is in the set. 0 if it is outside, not a number, or within the sensor's error of the boundary. */
int controller_in_set(const float x[CONTROLLER_STATES]);

#ifdef __cplusplus
}
#endif

#endif
