// SPDX-License-Identifier: GPL-3.0-or-later
#include "batch.h"

#ifdef ANTMATCH_SYNC_X86
#include <immintrin.h>

// After the includes, so that no inline function shared with other files gets these instructions.
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq,avx512vl,fma")

namespace gr::antmatch::sync {
namespace {

constexpr int lanes = 16;
using Floats = float __attribute__((vector_size(4 * lanes)));

inline __m128 quarter(const Sample* samples) {
    return _mm_loadu_ps(reinterpret_cast<const float*>(samples));
}

inline Floats read_quarters(const Sample* const* samples, int i) {
    __m512 all = _mm512_zextps128_ps512(quarter(samples[0] + i));
    all = _mm512_insertf32x4(all, quarter(samples[4] + i), 1);
    all = _mm512_insertf32x4(all, quarter(samples[8] + i), 2);
    return _mm512_insertf32x4(all, quarter(samples[12] + i), 3);
}

} // namespace
} // namespace gr::antmatch::sync

#include "lanes_x86.h"

#include "lanes.h"

#pragma GCC pop_options

namespace gr::antmatch::sync {
const Kernel avx512_kernel{lanes, load, apply, spectrum};
}
#endif
