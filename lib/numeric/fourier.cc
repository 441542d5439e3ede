// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/fourier.h>

#include <unsupported/Eigen/FFT>

namespace gr::antmatch::dense {

namespace {
#ifdef EIGEN_FFTW_DEFAULT
// Each block has a thread, and FFTW's planner is not safe among threads unless it is told to be.
[[maybe_unused]] const bool planner_is_safe = (fftw_make_planner_thread_safe(), true);
#endif
} // namespace

void fourier(const Vector& samples, Vector& spectrum) {
    thread_local Eigen::FFT<double> fft; // It keeps a plan for each size.
    spectrum.resize(samples.size());
    fft.fwd(spectrum.data(), samples.data(), samples.size());
}

} // namespace gr::antmatch::dense
