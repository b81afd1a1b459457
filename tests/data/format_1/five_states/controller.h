/*
 * Certified controller, written by polyjax for the problem: unnamed
 *
 * Guarantee. Let S = {x : F x <= 1} and Psi(x) = max(F x). For every x in S and every plant in the
 * hull of the vertex models, the input that controller_step computes is within the input limits,
 * and
 *
 * Psi(next x) <= 0.5981318859865667 * max(Psi(x), 1e-30).
 *
 * So the state stays in S, which is inside the state limits, and converges to that multiple of S.
 * This includes rounding the state to double and all rounding in this code, which moves each input
 * by at most 2.25e-15. Nothing is promised outside S.
 *
 * It assumes that double is IEEE 754 binary64, rounding to nearest. Do not use -ffast-math.
 *
 * Cost of a step: 12 multiply-adds and 4 comparisons, 120 bytes of constants, and 24 bytes of
 * stack for its arrays. The test for the set has 400 more bytes of constants.
 *
 * Seal: 364c25043accff6a5a4fd72706074455001be930d412e9a2f68f1e7f03eeb612
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 5
#define CONTROLLER_INPUTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* Writes the input for x, the state, in the units of the problem. */
void controller_step(const double x[CONTROLLER_STATES], double u[CONTROLLER_INPUTS]);

/* 1 if x is in S. 0 if it is outside, not a number, or within rounding error of the boundary. */
int controller_in_set(const double x[CONTROLLER_STATES]);

#ifdef __cplusplus
}
#endif

#endif
