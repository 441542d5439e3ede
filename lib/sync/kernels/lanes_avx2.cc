// SPDX-License-Identifier: GPL-3.0-or-later
#include "batch.h"

#ifdef ANTMATCH_SYNC_X86
#include <immintrin.h>

// After the includes, so that no inline function shared with other files gets these instructions.
#pragma GCC push_options
#pragma GCC target("avx2,fma")

namespace gr::antmatch::sync {
namespace {

constexpr int lanes = 8;
using Floats = float __attribute__((vector_size(4 * lanes)));

inline __m128 quarter(const Sample* samples) {
    return _mm_loadu_ps(reinterpret_cast<const float*>(samples));
}

inline Floats read_quarters(const Sample* const* samples, int i) {
    return _mm256_set_m128(quarter(samples[4] + i), quarter(samples[0] + i));
}

} // namespace
} // namespace gr::antmatch::sync

#include "lanes_x86.h"

#include "lanes.h"

#pragma GCC pop_options

namespace gr::antmatch::sync {
const Kernel avx2_kernel{lanes, load, apply, spectrum};
}
#endif
