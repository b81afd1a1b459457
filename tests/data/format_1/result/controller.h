/*
 * Certified controller, written by polyjax for the problem: four_vertex
 *
 * Guarantee. Let S = {x : F x <= 1} and Psi(x) = max(F x). For every x in S and every plant in the
 * hull of the vertex models, with every disturbance in its box, the input that controller_step
 * computes is within the input limits, and
 *
 * Psi(next x) <= 0.9760030237925774 * max(Psi(x), 0.6796759169774834).
 *
 * So the state stays in S, which is inside the state limits, and converges to that multiple of S.
 * This includes rounding the state to float and all rounding in this code, which moves each input
 * by at most 7.88e-05. Nothing is promised outside S.
 *
 * It assumes that float is IEEE 754 binary32, rounding to nearest. Do not use -ffast-math.
 *
 * Cost of a step: 28 multiply-adds and 10 comparisons, 148 bytes of constants, and 36 bytes of
 * stack for its arrays. The test for the set has 224 more bytes of constants.
 *
 * Seal: 3e8f9aa8d2872c022c308374a3d2e9cbe38e5e67e1e872ebd06d9c568c79f70d
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#define CONTROLLER_STATES 2
#define CONTROLLER_INPUTS 1

#ifdef __cplusplus
extern "C" {
#endif

/* Writes the input for x, the state, in the units of the problem. */
void controller_step(const float x[CONTROLLER_STATES], float u[CONTROLLER_INPUTS]);

/* 1 if x is in S. 0 if it is outside, not a number, or within rounding error of the boundary. */
int controller_in_set(const float x[CONTROLLER_STATES]);

#ifdef __cplusplus
}
#endif

#endif
