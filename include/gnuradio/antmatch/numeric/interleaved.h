// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>

namespace gr::antmatch {

//! Share out `count` samples of each of some channels that take turns. Every bit is kept.
void deinterleave(const std::complex<float>* from, std::complex<float>* const* to,
                  std::size_t channels, std::size_t count);

} // namespace gr::antmatch
