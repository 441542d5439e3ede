// SPDX-License-Identifier: GPL-3.0-or-later
#include "batch.h"

#include <gnuradio/antmatch/numeric/dispatch.h>

#ifdef ANTMATCH_X86
#include <immintrin.h>
#endif

namespace gr::antmatch::sync {

namespace plain {
constexpr int lanes = 4;
using Floats = float __attribute__((vector_size(4 * lanes)));
// The real and imaginary parts of each lane's samples i and i + 1.
inline void read_pair(const Sample* const* samples, int i, Floats* parts) {
    const auto of = [&](int lane) { return reinterpret_cast<const float*>(samples[lane] + i); };
    for (int part = 0; part < 4; ++part)
        parts[part] = Floats{of(0)[part], of(1)[part], of(2)[part], of(3)[part]};
}
#include "lanes.h"
} // namespace plain

#ifdef ANTMATCH_X86
inline __m128 quarter(const Sample* samples) {
    return _mm_loadu_ps(reinterpret_cast<const float*>(samples));
}

// After the includes, so that no inline function shared with other files gets these instructions.
#pragma GCC push_options
#pragma GCC target("avx2,fma")
namespace avx2 {
constexpr int lanes = 8;
using Floats = float __attribute__((vector_size(4 * lanes)));
inline Floats read_quarters(const Sample* const* samples, int i) {
    return _mm256_set_m128(quarter(samples[4] + i), quarter(samples[0] + i));
}
#include "lanes_x86.h"

#include "lanes.h"
} // namespace avx2

#pragma GCC target("avx512f,avx512dq,avx512vl")
namespace avx512 {
constexpr int lanes = 16;
using Floats = float __attribute__((vector_size(4 * lanes)));
inline Floats read_quarters(const Sample* const* samples, int i) {
    __m512 all = _mm512_zextps128_ps512(quarter(samples[0] + i));
    all = _mm512_insertf32x4(all, quarter(samples[4] + i), 1);
    all = _mm512_insertf32x4(all, quarter(samples[8] + i), 2);
    return _mm512_insertf32x4(all, quarter(samples[12] + i), 3);
}
#include "lanes_x86.h"

#include "lanes.h"
} // namespace avx512
#pragma GCC pop_options
#endif

const Kernel& widest_kernel([[maybe_unused]] int most_lanes) {
#ifdef ANTMATCH_X86
    if (most_lanes >= 16 && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return avx512::kernel;
    if (most_lanes >= 8 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return avx2::kernel;
#endif
    return plain::kernel;
}

} // namespace gr::antmatch::sync
