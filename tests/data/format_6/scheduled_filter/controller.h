/*
 * Guarantee. From every start that controller_start accepts, and for every plant in the
 * uncertainty and wanted input, the closed loop keeps its state and input limits. Once the plant
 * stands still, it ends up near the operating point, within 0.283 in x[0] and 0.293 in x[1].
 *
 * Sensors: The law is given the whole state, and then parameters[0], without error.
 *
 * Starts: controller_start accepts only starts that lie in the invariant set, which is a polytope.
 * The input before the start is u[0] from -1 to 1.5.
 *
 * Settling: At most 192 steps, until it stays within 0.283 in x[0] and 0.293 in x[1] of the
 * operating point. That counts from the start, or from the last change of the plant. It holds
 * whatever input is wanted.
 *
 * Safety filter: controller_filter goes from a safe input toward the wanted one, as far as the
 * next state stays in the invariant set, and under a ceiling that falls, for the constants as they
 * are measured. controller_update gives the safe input. Either may be called in any sample.
 *
 * Code: All this holds for the C code, rounding in float32 included.
 *
 * Assumes: The matrices may jump within the uncertainty from one sample to the next. The state
 * does not jump when the plant changes.
 *
 * Assumes: The input acts at once: no time passes between a reading and its input, not even to
 * compute it.
 *
 * All is promised only if controller_start has returned nonzero. A measured constant outside its
 * range is clamped, and one that is not a number keeps the last. Neither is covered.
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
 * x[0]: a
 * x[1]: b
 * x[2]: parameter 1
 *
 * u[0]: u
 *
 * Plant: 2 states, 1 input, 1 model and 1 uncertain parameter.
 *
 * Cost of a step: 148 multiply-adds, and 444 bytes of constants. The test of a start has 216 more
 * bytes of constants.
 *
 * Seal: beab1627b6195a8a5047b6fa278385980acddb4e5939c061e83f19ad2072537a
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 3
#define CONTROLLER_INPUTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* One for each loop. Only these functions may write to it. */
typedef struct {
    float constants[1];
    float age[1];
    float share[1];
} controller_memory;

/* Call this first, with the x of the first update. u is the input now applied.
 * Returns 1 if the proof covers this start, given what the guarantee assumes. */
int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS]);

/* Call this once a step. It writes the input for x, and does not read r. */
void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS]);

/* As controller_update, with your own wanted input in place of the safe law's. A NaN gives the safe input. */
void controller_filter(controller_memory *memory, const float x[CONTROLLER_STATES], const float wanted[CONTROLLER_INPUTS], float u[CONTROLLER_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
