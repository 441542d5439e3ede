// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync_correlator.h>

#include "sync_vector.h"

#include <fftw3.h>
#include <volk/volk.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::antmatch::sync {

namespace {

using Complex = std::complex<double>;

constexpr double two_pi = 6.28318530717958647692;
constexpr std::int32_t infinity_bits = 0x7f800000;
constexpr std::size_t cached_filters = 16;

float* parts(Sample* samples) { return reinterpret_cast<float*>(samples); }
fftwf_complex* fftw(Sample* samples) { return reinterpret_cast<fftwf_complex*>(samples); }

int transform_size(int slot) {
    int size = 64;
    while (size < 4 * slot)
        size *= 2;
    return size;
}

// As integers, the magnitudes keep their order, and NaN lies above infinity.
ANTMATCH_VECTORISED std::int32_t largest_bits(const float* values, int count) {
    std::int32_t largest = 0;
    for (int i = 0; i < count; ++i) {
        std::int32_t bits;
        std::memcpy(&bits, values + i, sizeof bits);
        largest = std::max(largest, bits & 0x7fffffff);
    }
    return largest;
}

// Brings the peak near 1 and takes the first sample off, so that single precision suffices at
// any level and under a strong DC offset.
ANTMATCH_VECTORISED void normalise(const float* in, int samples, std::int32_t peak, float* out) {
    const std::int32_t bits = std::max(254 - (peak >> 23), 1) << 23;
    float scale;
    std::memcpy(&scale, &bits, sizeof scale);
    const float real = in[0] * scale, imag = in[1] * scale;
    for (int i = 0; i < samples; ++i) {
        out[2 * i] = in[2 * i] * scale - real;
        out[2 * i + 1] = in[2 * i + 1] * scale - imag;
    }
}

// Sums `window` values from each of `lags` places, by doubling. Unlike a running sum, this
// leaves no rounding error of a strong signal in the silence after it. It overwrites `values`.
ANTMATCH_VECTORISED void window_sums(float* values, float* spare, int lags, int window,
                                     float* __restrict sums) {
    std::fill_n(sums, lags, 0.0f);
    for (int size = 1, done = 0; size <= window; size *= 2) {
        if (window & size) {
            for (int i = 0; i < lags; ++i)
                sums[i] += values[done + i];
            done += size;
        }
        for (int i = 0; i < lags + window - 2 * size && 2 * size <= window; ++i)
            spare[i] = values[i] + values[i + size];
        std::swap(values, spare);
    }
}

// Writes the inverse of each window's DC-free energy, or 0 where that is lost in rounding.
ANTMATCH_VECTORISED void weigh(const float* samples, int lags, int window, int size, float* scratch,
                               float* __restrict weights, float* __restrict silent) {
    float *real = scratch, *imag = real + size, *power = imag + size, *spare = power + size;
    float *real_sums = spare + size, *imag_sums = real_sums + size, *energy = imag_sums + size;
#pragma GCC ivdep
    for (int i = 0; i < lags + window - 1; ++i) {
        real[i] = samples[2 * i];
        imag[i] = samples[2 * i + 1];
        power[i] = real[i] * real[i] + imag[i] * imag[i];
    }
    window_sums(real, spare, lags, window, real_sums);
    window_sums(imag, spare, lags, window, imag_sums);
    window_sums(power, spare, lags, window, energy);
    const float share = 1.0f / float(window);
    for (int i = 0; i < lags; ++i) {
        const float dc = (real_sums[i] * real_sums[i] + imag_sums[i] * imag_sums[i]) * share;
        const float rest = energy[i] - dc;
        const float heard = float(rest > 1e-5f * energy[i] + 1e-9f);
        weights[i] = heard / (std::abs(rest) + 1e-30f);
        silent[i] += 1 - heard;
    }
}

ANTMATCH_VECTORISED void add_squares(const float* values, int count, float* __restrict sums) {
    for (int i = 0; i < count; ++i)
        sums[i] += values[i] * values[i];
}

ANTMATCH_VECTORISED void add_weighted(const float* squares, const float* weights, int lags,
                                      float share, float* __restrict match) {
    for (int i = 0; i < lags; ++i)
        match[i] += (squares[2 * i] + squares[2 * i + 1]) * weights[i] * share;
}

// Gram-Schmidt, starting from DC.
std::vector<Sample> orthonormal_rows(const Format& format, double cfo) {
    const int size = format.slot();
    std::vector<std::vector<Complex>> done{std::vector<Complex>(size, 1 / std::sqrt(size))};
    std::vector<Sample> basis;
    for (int n = 0; n < format.rank(); ++n) {
        std::vector<Complex> row(size);
        for (int k = 0; k < size; ++k)
            row[k] = Complex(format.rows[n * size + k]) * std::polar(1.0, two_pi * cfo * k);
        for (const auto& earlier : done) {
            Complex overlap = 0;
            for (int k = 0; k < size; ++k)
                overlap += std::conj(earlier[k]) * row[k];
            for (int k = 0; k < size; ++k)
                row[k] -= overlap * earlier[k];
        }
        double energy = 0;
        for (const Complex& value : row)
            energy += std::norm(value);
        for (Complex& value : row)
            basis.emplace_back(value *= energy > 1e-20 ? 1 / std::sqrt(energy) : 0);
        done.push_back(std::move(row));
    }
    return basis;
}

} // namespace

Correlator::Correlator(const Format& format)
    : d_format(format), d_size(transform_size(format.slot())), d_time(d_size), d_product(d_size),
      d_spectra(format.antennas * d_size), d_weights(format.antennas * d_size), d_silent(d_size),
      d_power(2 * d_size), d_scratch(7 * d_size) {
    // Measured plans could differ from run to run, and the results with them.
    const auto time = fftw(d_time.data());
    d_forward =
        fftwf_plan_dft_1d(d_size, time, fftw(d_spectra.data()), FFTW_FORWARD, FFTW_ESTIMATE);
    d_inverse =
        fftwf_plan_dft_1d(d_size, fftw(d_product.data()), time, FFTW_BACKWARD, FFTW_ESTIMATE);
}

Correlator::~Correlator() {
    fftwf_destroy_plan(d_forward);
    fftwf_destroy_plan(d_inverse);
}

std::shared_ptr<const Filter> Correlator::filter(int carrier) {
    if (const auto found = d_filters.find(carrier); found != d_filters.end())
        return found->second;
    auto made = std::make_shared<Filter>();
    made->basis = orthonormal_rows(d_format, carrier * d_format.carrier_step());
    made->spectra.resize(d_format.rank() * d_size);
    for (int n = 0; n < d_format.rank(); ++n) {
        std::fill(d_time.begin(), d_time.end(), 0);
        std::copy_n(&made->basis[n * d_format.slot()], d_format.slot(), d_time.begin());
        fftwf_execute_dft(d_forward, fftw(d_time.data()), fftw(d_product.data()));
        for (int k = 0; k < d_size; ++k)
            made->spectra[n * d_size + k] = std::conj(d_product[k]) / float(d_size);
    }
    if (d_filters.size() >= cached_filters)
        d_filters.clear();
    return d_filters[carrier] = made;
}

void Correlator::load(Channels channels, int offset, int lags) {
    const int samples = lags + d_format.slot() - 1;
    float* time = parts(d_time.data());
    d_lags = lags;
    std::fill_n(d_silent.begin(), lags, 0.0f);
    std::fill(d_time.begin() + samples, d_time.end(), 0);
    for (int m = 0; m < d_format.antennas; ++m) {
        const float* in = reinterpret_cast<const float*>(channels[m] + offset);
        std::int32_t peak = largest_bits(in, 2 * samples);
        if (peak >= infinity_bits) {
            std::transform(in, in + 2 * samples, time,
                           [](float value) { return std::isfinite(value) ? value : 0.0f; });
            peak = largest_bits(in = time, 2 * samples);
        }
        normalise(in, samples, peak, time);
        weigh(time, lags, d_format.slot(), d_size, d_scratch.data(), &d_weights[m * d_size],
              d_silent.data());
        fftwf_execute_dft(d_forward, fftw(d_time.data()), fftw(&d_spectra[m * d_size]));
    }
}

void Correlator::apply(const Filter& filter, float* match) {
    const float share = 1.0f / float(d_format.antennas), chance = share * float(d_format.chance());
    for (int i = 0; i < d_lags; ++i)
        match[i] = chance * d_silent[i];
    for (int m = 0; m < d_format.antennas; ++m) {
        std::fill_n(d_power.begin(), 2 * d_lags, 0.0f);
        for (int n = 0; n < d_format.rank(); ++n) {
            volk_32fc_x2_multiply_32fc(d_product.data(), &d_spectra[m * d_size],
                                       &filter.spectra[n * d_size], d_size);
            fftwf_execute(d_inverse);
            add_squares(parts(d_time.data()), 2 * d_lags, d_power.data());
        }
        add_weighted(d_power.data(), &d_weights[m * d_size], d_lags, share, match);
    }
}

void Correlator::scan(Channels channels, int lags, const Filter& filter, float* match) {
    for (int done = 0; done < lags; done += hop()) {
        load(channels, done, std::min(hop(), lags - done));
        apply(filter, match + done);
    }
}

double Correlator::despread(const Sample* samples, const Filter& filter,
                            Complex* coordinates) const {
    const int size = d_format.slot();
    Complex mean = 0;
    for (int k = 0; k < size; ++k)
        mean += Complex(samples[k]);
    mean /= size;
    std::fill_n(coordinates, d_format.rank(), 0);
    if (!std::isfinite(mean.real() + mean.imag()))
        return 0;
    double energy = 0;
    for (int k = 0; k < size; ++k) {
        const Complex value = Complex(samples[k]) - mean;
        energy += std::norm(value);
        for (int n = 0; n < d_format.rank(); ++n)
            coordinates[n] += value * std::conj(Complex(filter.basis[n * size + k]));
    }
    return energy;
}

double Correlator::match(Channels channels, int offset, const Filter& filter) const {
    double sum = 0;
    for (int m = 0; m < d_format.antennas; ++m) {
        Complex coordinates[8];
        const double energy = despread(channels[m] + offset, filter, coordinates);
        double inside = 0;
        for (int n = 0; n < d_format.rank(); ++n)
            inside += std::norm(coordinates[n]);
        sum += energy > 0 ? inside / energy : d_format.chance();
    }
    return sum / d_format.antennas;
}

} // namespace gr::antmatch::sync
