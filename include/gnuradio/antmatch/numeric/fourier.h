// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/numeric/dense.h>

namespace gr::antmatch::dense {

//! The forward transform, unscaled: FFTW's where the build has found it, and otherwise Eigen's.
void fourier(const Vector& samples, Vector& spectrum);

} // namespace gr::antmatch::dense
