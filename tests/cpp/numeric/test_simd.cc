// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels take the best vectors that the processor has, by the compiler's own account of it.
#include "../check.h"

#include <set>

using namespace gr::antmatch;

int main() {
    const std::string usual = simd::target();
#if defined(__aarch64__)
    CHECK(usual.rfind("NEON", 0) == 0 || usual == "Neon");
#elif defined(__x86_64__)
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        CHECK(usual == "AVX3");
    else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("aes"))
        CHECK(usual == "AVX2");
#endif
    std::set<std::string> seen;
    simd::for_each_target([&] { CHECK(seen.insert(simd::target()).second); });
    CHECK(seen.count(usual) == 1 && simd::target() == usual);
    return check::run([] {});
}
