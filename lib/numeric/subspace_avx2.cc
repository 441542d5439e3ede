// SPDX-License-Identifier: GPL-3.0-or-later
#include "subspace_job.h"

#ifdef ANTMATCH_SUBSPACE_AVX2
#include <immintrin.h>

// After the includes, so that no inline function shared with other files gets these instructions.
#pragma GCC push_options
#pragma GCC target("avx2,fma")

namespace gr::antmatch::subspace {
namespace {

using Real = double __attribute__((vector_size(32)));
using Mask = decltype(Real{} > Real{});

inline Real root(Real x) { return _mm256_sqrt_pd(x); }
inline bool any(Mask mask) { return _mm256_movemask_pd(reinterpret_cast<Real>(mask)) != 0; }

} // namespace
} // namespace gr::antmatch::subspace

#include "subspace_lanes.h"

#pragma GCC pop_options

void gr::antmatch::subspace::run_avx2(const Job& job) { run_lanes(job); }
#endif
