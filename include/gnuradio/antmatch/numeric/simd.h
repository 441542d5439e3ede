// SPDX-License-Identifier: GPL-3.0-or-later
// Which vector instructions the kernels use. Highway chooses them at run time.
#pragma once

#include <functional>
#include <string>

namespace gr::antmatch::simd {

//! The instruction set in use, by Highway's name: "AVX3" is AVX-512, and "EMU128" is none.
std::string target();

//! For tests and benchmarks: run `job` under each set that this processor has, the best first.
//! No other thread may use a kernel meanwhile.
void for_each_target(const std::function<void()>& job);

} // namespace gr::antmatch::simd
