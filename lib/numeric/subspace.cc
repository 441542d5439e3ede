// SPDX-License-Identifier: GPL-3.0-or-later
#include "subspace_job.h"

#include <cmath>
#include <stdexcept>

namespace gr::antmatch::subspace {
namespace {

using Real = double __attribute__((vector_size(16)));
using Mask = decltype(Real{} > Real{});

inline Real root(Real x) { return Real{std::sqrt(x[0]), std::sqrt(x[1])}; }
inline bool any(Mask mask) { return (mask[0] | mask[1]) != 0; }

} // namespace
} // namespace gr::antmatch::subspace

#include "subspace_lanes.h"

namespace gr::antmatch::subspace {
namespace {

void run(const Job& job) {
    if (job.stack.ports < 1 || job.stack.ports > max_ports)
        throw std::invalid_argument("there must be 1 to 8 antennas");
#ifdef ANTMATCH_SUBSPACE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return run_avx2(job);
#endif
    run_portable(job);
}

} // namespace

void run_portable(const Job& job) { run_lanes(job); }

void estimate_f(Stack stack, const double* noise, std::complex<double>* f,
                std::complex<double>* channel_covariance) {
    run({stack, f, nullptr, noise, channel_covariance});
}

void estimate_impedance(Stack stack, const std::complex<double>* circuit, std::complex<double>* z) {
    run({stack, z, circuit, nullptr, nullptr});
}

} // namespace gr::antmatch::subspace
