// SPDX-License-Identifier: GPL-3.0-or-later
// What subspace.cc hands to the solver of one instruction set.
#pragma once

#include <gnuradio/antmatch/numeric/subspace.h>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#define ANTMATCH_SUBSPACE_AVX2
#endif

namespace gr::antmatch::subspace {

// With a `circuit` the ratio is the impedance. Without one it is F, and the rest is needed.
struct Job {
    Stack stack;
    std::complex<double>* ratio;
    const std::complex<double>* circuit;
    const double* noise;
    std::complex<double>* channel_covariance;
};

void run_portable(const Job& job);
#ifdef ANTMATCH_SUBSPACE_AVX2
void run_avx2(const Job& job);
#endif

} // namespace gr::antmatch::subspace
