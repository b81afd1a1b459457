/*
 * Guarantee. From every start in [start], as stated below, and for every disturbance and value of
 * the constants, the closed loop keeps its state and input limits, however the set point jumps. It
 * follows a constant one, in the end to within 0.0129 in r[0]. Once the set point, the loads and
 * the constants stand still, that falls to 0.000305 in r[0].
 *
 * Plant: The resting input, at the operating point, is u[0] = 0.411176.
 *
 * Sensors: The law is given the whole state.
 *
 * Starts: All of [start] is covered: x[0] from 0.28 to 0.32. The input before the start is u[0]
 * from 0 to 1.19999.
 *
 * Set points: r[0] from 0.25 to 0.8. A move from one to another takes 2.9 s (29 steps), and the
 * next begins 1.4 s (14 steps) after its end at the earliest. A set point that changes meanwhile
 * waits.
 *
 * Settling: At most 8.9 s (89 steps), until it stays within 0.0111 in r[0] of the set point. That
 * counts from the start, or from the last change of the set point, the loads or the constants. Any
 * wait is included.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: Within its range, k changes by at most 0.02 per s. The state does not jump when the
 * plant changes.
 *
 * Assumes: The input, the constants and the disturbance are held constant within each sample, and
 * the limits are kept at the sampling instants only.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * controller_start accepts every start above, and returns zero for a reading that is clearly
 * outside the range of all starts. It cannot confirm a start. All is promised only as long as
 * every reading since the start has been within its noise. A set point outside its range is
 * clamped, and one that is not a number keeps the last.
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
 * x[0]: x
 *
 * u[0]: u
 *
 * r[0]: set point of x
 *
 * Plant: Equations with 1 state and 1 input, sampled every 0.1 s (the default of
 * system.time_unit).
 *
 * Cost of a step: 31 multiply-adds, and 248 bytes of constants. The test of a start has 0 more
 * bytes of constants.
 *
 * Seal: b62627cb5d87cfdee9e48a24ce8b26faa63e70a8a9b15a51e1e10eff6a3605f9
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 1
#define CONTROLLER_INPUTS 1
#define CONTROLLER_SET_POINTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* One for each loop. Only these functions may write to it. */
typedef struct {
    float target[1];
    float source[1];
    float clock[1];
    float age[1];
    float integral[1];
} controller_memory;

/* Call this first, with the x of the first update. u is the input now applied.
 * Returns 1 if the proof covers this start, given what the guarantee assumes. */
int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS]);

/* Call this once a step. It writes the input for x and the set point r. */
void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
