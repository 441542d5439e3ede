// SPDX-License-Identifier: GPL-3.0-or-later
#include "batch.h"

namespace gr::antmatch::sync {
namespace {

constexpr int lanes = 4;
using Floats = float __attribute__((vector_size(16)));

// The real and imaginary parts of each lane's samples i and i + 1.
inline void read_pair(const Sample* const* samples, int i, Floats* parts) {
    const auto* a = reinterpret_cast<const float*>(samples[0] + i);
    const auto* b = reinterpret_cast<const float*>(samples[1] + i);
    const auto* c = reinterpret_cast<const float*>(samples[2] + i);
    const auto* d = reinterpret_cast<const float*>(samples[3] + i);
    for (int part = 0; part < 4; ++part)
        parts[part] = Floats{a[part], b[part], c[part], d[part]};
}

} // namespace
} // namespace gr::antmatch::sync

#include "lanes.h"

namespace gr::antmatch::sync {
const Kernel plain_kernel{lanes, load, apply, spectrum};
}
