// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/dispatch.h>
#include <gnuradio/antmatch/numeric/subspace.h>

#include <cmath>
#include <stdexcept>
#ifdef ANTMATCH_X86
#include <immintrin.h>
#endif

namespace gr::antmatch::subspace {

namespace plain {
using Real = double __attribute__((vector_size(16)));
using Mask = decltype(Real{} > Real{});
inline Real root(Real x) { return Real{std::sqrt(x[0]), std::sqrt(x[1])}; }
inline bool any(Mask mask) { return (mask[0] | mask[1]) != 0; }
#include "subspace_lanes.h"
} // namespace plain

#ifdef ANTMATCH_X86
// After the includes, so that no inline function shared with other files gets these instructions.
#pragma GCC push_options
#pragma GCC target("avx2,fma")
namespace avx2 {
using Real = double __attribute__((vector_size(32)));
using Mask = decltype(Real{} > Real{});
inline Real root(Real x) { return _mm256_sqrt_pd(x); }
inline bool any(Mask mask) { return _mm256_movemask_pd(reinterpret_cast<Real>(mask)) != 0; }
#include "subspace_lanes.h"
} // namespace avx2
#pragma GCC pop_options
#endif

void solve(const Job& job, [[maybe_unused]] bool portable) {
    if (job.stack.ports < 1 || job.stack.ports > max_ports)
        throw std::invalid_argument("there must be 1 to 8 antennas");
#ifdef ANTMATCH_X86
    if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return avx2::run_lanes(job);
#endif
    plain::run_lanes(job);
}

} // namespace gr::antmatch::subspace
