// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/simd.h>

#include <cstdint>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "numeric/simd.cc"
#include "numeric/targets.h"
#include "numeric/vectors.h"

namespace gr::antmatch::HWY_NAMESPACE {
const char* target_name() { return hwy::TargetName(HWY_TARGET); }
} // namespace gr::antmatch::HWY_NAMESPACE

#if HWY_ONCE
namespace gr::antmatch {

HWY_EXPORT(target_name);

std::string simd::target() { return HWY_DYNAMIC_DISPATCH(target_name)(); }

void simd::for_each_target(const std::function<void()>& job) {
#ifdef HWY_COMPILE_ONLY_STATIC
    job();
#else
    const auto choose = [](std::int64_t targets) { hwy::GetChosenTarget().Update(targets); };
    const std::int64_t supported = hwy::SupportedTargets();
    for (std::int64_t left = (supported & HWY_TARGETS) | HWY_STATIC_TARGET; left;
         left &= left - 1) {
        choose(left);
        job();
    }
    choose(supported);
#endif
}

} // namespace gr::antmatch
#endif
