/* Piecewise polynomials in x. series_reference.py is the reference. */
#include "kernel.h"

/* Points side by side. Horner's rule is one long chain, which leaves a core idle. */
#define CHAINS 8

void evaluate_pieces(const double *edges, size_t count, const double *powers, size_t terms, const double *pieces,
                     double *x, size_t n)
{
    for (size_t at = 0; at < n; at += CHAINS) {
        const double *own[CHAINS];
        double s[CHAINS], sum[CHAINS];
        for (size_t j = 0; j < CHAINS; j++) {
            const size_t i = LESSER(at + j, n - 1);
            const size_t piece = (size_t)(int64_t)LESSER(GREATER(pieces[i], 0.0), (double)(count - 1));
            s[j] = x[i] / (edges[piece + 1] - edges[piece]) * 2 - 1;
            own[j] = powers + piece, sum[j] = own[j][(terms - 1) * count];
        }
        for (size_t k = terms - 1; k--;) {
            UNROLLED
            for (size_t j = 0; j < CHAINS; j++)
                sum[j] = sum[j] * s[j] + own[j][k * count];
        }
        for (size_t j = 0; j < CHAINS && at + j < n; j++)
            x[at + j] = sum[j];
    }
}
