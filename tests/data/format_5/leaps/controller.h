/*
 * Guarantee. From every start in [start], as stated below, and for every value of the constants,
 * the closed loop keeps its state and input limits and ends up near the operating point, within
 * 0.000205 in state[0] and 0.000584 in state[1].
 *
 * Plant: The resting input, at the operating point, is zero.
 *
 * Sensors: The law is given its readings, and not the state.
 *
 * Starts: All of [start] is covered: state[0] = 0 and state[1] = 0. The input before the start is
 * u[0] from -1.5 to 1.5.
 *
 * Settling: At most 2.8 s (28 steps), until it stays within 0.035 in state[0] and 0.1 in state[1]
 * of the operating point. That counts from the start.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: The states that no sensor shows start as stated above. controller_start cannot confirm
 * them.
 *
 * Assumes: Within its range, friction never changes.
 *
 * Assumes: The input and the constants are held constant within each sample, and the limits are
 * kept at the sampling instants only.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * controller_start accepts every start above, and returns zero for a reading that is clearly
 * outside the range of all starts. It cannot confirm a start. All is promised only as long as
 * every reading since the start has been within its noise.
 *
 * This assumes IEEE 754 binary32, rounding to nearest.
 */
/*
 * polyjax verify checks the figures above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: swing_up
 *
 * All values are absolute, in the units of the problem. Call it every 0.1 s.
 *
 * x[0]: angle
 *
 * u[0]: torque
 *
 * state[0]: angle
 * state[1]: speed
 *
 * Plant: Equations with 2 states and 1 input, sampled every 0.1 s (the default of
 * system.time_unit).
 *
 * Cost of a step: 133 multiply-adds, and 524 bytes of constants. The test of a start has 0 more
 * bytes of constants.
 *
 * Seal: 14fbbad1eb84b5d33585c6e48412f4b05809f45dab9d3e8b6c5967556a9c35b8
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 1
#define CONTROLLER_INPUTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* One for each loop. Only these functions may write to it. */
typedef struct {
    float age[1];
    float estimate[2];
} controller_memory;

/* Call this first, with the x of the first update. u is the input now applied.
 * Returns 1 if the proof covers this start, given what the guarantee assumes. */
int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS]);

/* Call this once a step. It writes the input for x, and does not read r. */
void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
