/*
 * Certified controller, written by polyjax for the problem: between_mild
 *
 * Guarantee. Let S = {x : F x <= 1} and Psi(x) = max(F x). For every x in S and every plant in the
 * hull of the vertex models, the input that controller_step computes is within the input limits,
 * and
 *
 * Psi(next x) <= 0.9501450036725522 * max(Psi(x), 1e-30).
 *
 * So the state stays in S, which is inside the state limits, and converges to that multiple of S.
 * This includes rounding the state to float and all rounding in this code, which moves each input
 * by at most 7.51e-05. Nothing is promised outside S.
 *
 * It assumes that float is IEEE 754 binary32, rounding to nearest. Do not use -ffast-math.
 *
 * Each vertex model was discretised by zero-order hold with sampling time 0.05. The certificate is
 * about the hull of these discrete vertices, at the sampling instants.
 *
 * Cost of a step: 2 multiply-adds and 2 comparisons, 12 bytes of constants, and 4 bytes of stack
 * for its arrays. The test for the set has 192 more bytes of constants.
 *
 * Seal: 5fad569cee3225d3296d36b7295f582594e38cc0a6d6c8a03efd25b6a06d216d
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
