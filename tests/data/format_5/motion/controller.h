/*
 * Guarantee. From every start in [start], as stated below, and for every sensor error, the closed
 * loop keeps its state and input limits, however the set point jumps. It follows one that keeps to
 * its range, speed and acceleration, in the end to within 0.00301 in r[0]. Once the set point
 * stands still, and without noise, that falls to 2.93e-05 in r[0].
 *
 * Sensors: The law is given its readings, and not the state.
 *
 * Starts: All of [start] is covered: state[0] = 0 and state[1] = 0. The input before the start is
 * u[0] from -12 to 12.
 *
 * Set points: r[0] from 0 to 1.5708.
 *
 * Following: The error is at most 0.00301 in r[0] at each sample, for every sensor error, while
 * the set point keeps to its bounds: its speed is at most 0.7854 per s, its acceleration is at
 * most 1.5708 per s squared and it brakes in time to stay in its range. That holds once it has
 * kept to them for 13.2 s (660 steps), or has stood still for 3.56 s (178 steps).
 *
 * Settling: At most 3.56 s (178 steps), until it stays within 4.32e-05 in r[0] of the set point.
 * That counts from the start, or from the last change of the set point, without noise.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: The states that no sensor shows start as stated above. controller_start cannot confirm
 * them.
 *
 * Assumes: The input is held constant within each sample, and the limits are kept at the sampling
 * instants only.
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
 * Written by polyjax for the problem: arm
 *
 * All values are absolute, in the units of the problem. Call it every 0.02 s.
 *
 * x[0]: angle
 *
 * u[0]: volts
 *
 * r[0]: set point of angle
 *
 * state[0]: angle
 * state[1]: speed
 *
 * Plant: 2 states, 1 input and 1 model, sampled every 0.02 s (the default of system.time_unit).
 *
 * Cost of a step: 40 multiply-adds, and 384 bytes of constants. The test of a start has 0 more
 * bytes of constants.
 *
 * Seal: 9ec40bf7eb1d0cc6339fa01022393dc9a17f1149664a40c67a018b6b5a1cf95f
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
    float estimate[2];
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
