/*
 * Guarantee. Let z be the state, the previous input and the set point that the governor applies,
 * less the operating point. Let Psi(z) = max(F z), with set.F of certificate.json, and S = {z :
 * Psi(z) <= 1}. Once controller_start returns 1, z stays in S and the loop keeps its state, input,
 * rate and output limits, for every plant in the uncertainty, disturbance in its box and sensor
 * error in its box, however the set point jumps.
 *
 * A set point outside its range is clamped, and one that is not a number keeps the last. Once it
 * is constant, the governor reaches it in finitely many steps, and the outputs end within
 * (0.009323875906511238) of it.
 *
 * This includes rounding the state to float and all rounding in this code, which moves the inputs
 * by at most (6.88e-06). It assumes that float is IEEE 754 binary32, rounding to nearest. A state
 * that is not a number, infinite or huge gives a step toward the resting input. Nothing else is
 * promised outside S.
 *
 * The plant is continuous, with a zero-order hold on the input for 0.1 s. The proof covers every
 * plant between the vertex models. It assumes that the uncertain parameters and the disturbance
 * are held constant within each sample, and the limits are kept at the sampling instants only.
 */
/*
 * polyjax verify checks the comment above, and all of the code. It does not check this comment.
 *
 * Written by polyjax for the problem: everything
 *
 * All values are absolute, in the units of the problem. Call it every 0.1 s.
 *
 * x[0]: position (m)
 * x[1]: speed (m/s)
 *
 * u[0]: input 1
 *
 * r[0]: set point of position (m)
 *
 * The set point may change at any step. Convergence is proved for when it stays constant; the time
 * that the governor takes to reach it is finite, but has no stated bound.
 *
 * Cost of a step: 82 multiply-adds, and 60 bytes of constants. The set has 312 more bytes of
 * constants.
 *
 * Seal: c9da24dbb99e755ede793b3fead48e883249e957f2eb1afae7f335dfc2a295b8
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 2
#define CONTROLLER_INPUTS 1
#define CONTROLLER_SET_POINTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* One for each loop. Only the two functions may write to it. */
typedef struct {
    float previous[CONTROLLER_INPUTS]; /* the last input */
    float applied[CONTROLLER_SET_POINTS]; /* what the governor lets through, less the operating point */
    float asked[CONTROLLER_SET_POINTS]; /* the last set point, likewise */
} controller_memory;

/* Call this first. u is the input now applied. Returns 1 if the proof covers this start. */
int controller_start(controller_memory *memory, const float x[CONTROLLER_STATES], const float u[CONTROLLER_INPUTS]);

/* Call this once a step. It writes the input for x and the set point r. */
void controller_update(controller_memory *memory, const float x[CONTROLLER_STATES], const float r[], float u[CONTROLLER_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
