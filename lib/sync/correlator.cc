// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/correlator.h>

#include "kernels/batch.h"

#include <algorithm>
#include <cmath>

namespace gr::antmatch::sync {

namespace {

using Complex = std::complex<double>;

constexpr std::size_t cached_filters = 16;

int transform_size(int slot) {
    int size = 32;
    while (size < 2.5 * slot)
        size *= 2;
    return size;
}

const Kernel& widest_kernel([[maybe_unused]] int most_lanes) {
#ifdef ANTMATCH_SYNC_X86
    if (most_lanes >= avx512_kernel.lanes && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return avx512_kernel;
    if (most_lanes >= avx2_kernel.lanes && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return avx2_kernel;
#endif
    return plain_kernel;
}

// The FFT in place, which leaves the bins in bit-reversed order as the kernels want them.
void scrambled_spectrum(Sample* data, int size, const Sample* twiddles) {
    for (int half = size / 2; half >= 1; half /= 2) {
        for (int i = 0; i < size; i += 2 * half) {
            for (int k = 0; k < half; ++k) {
                const Sample a = data[i + k], b = data[i + k + half];
                data[i + k] = a + b;
                data[i + k + half] = (a - b) * twiddles[k * (size / (2 * half))];
            }
        }
    }
}

// The last segments overlap, so that none runs past the end.
int segment_start(int segment, int stride, int lags) {
    return std::min(segment * stride, lags - stride);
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

Correlator::Correlator(const Format& format, int most_lanes)
    : d_format(format), d_size(transform_size(format.slot())),
      d_spectra(2 * format.antennas * segments * d_size / max_lanes),
      d_weights(d_spectra.size() / 2), d_work(2 * d_size), d_match(d_size),
      d_sums(segments * d_size / max_lanes) {
    for (int left = format.antennas * segments; left > 0; left -= d_kernels.back()->lanes)
        d_kernels.push_back(&widest_kernel(std::min(left, most_lanes)));
    for (int k = 0; k <= d_size; ++k)
        d_twiddles.emplace_back(std::polar(1.0, -two_pi * k / d_size));
}

int Correlator::hop() const { return segments * (d_size - d_format.slot() + 1); }

Batch Correlator::batch(int first_lane) {
    const int line = first_lane * d_size / max_lanes;
    return {
        d_size,           d_format.slot(), d_stride,      d_twiddles.data(), &d_spectra[2 * line],
        &d_weights[line], d_work.data(),   d_match.data()};
}

std::shared_ptr<const Filter> Correlator::filter(int carrier) {
    if (const auto found = d_filters.find(carrier); found != d_filters.end())
        return found->second;
    const int slot = d_format.slot();
    auto made = std::make_shared<Filter>();
    made->basis = orthonormal_rows(d_format, carrier * d_format.carrier_step());
    made->spectra.resize(d_format.rank() * d_size);
    for (int n = 0; n < d_format.rank(); ++n) {
        std::copy_n(&made->basis[n * slot], slot, &made->spectra[n * d_size]);
        scrambled_spectrum(&made->spectra[n * d_size], d_size, d_twiddles.data());
    }
    for (Sample& bin : made->spectra)
        bin = std::conj(bin) / float(d_size);
    if (d_filters.size() >= cached_filters)
        d_filters.clear();
    return d_filters[carrier] = made;
}

void Correlator::load(Channels channels, int offset, int lags) {
    d_lags = lags;
    d_stride = (lags + segments - 1) / segments;
    const Sample* samples[max_antennas * segments];
    for (int lane = 0; lane < d_format.antennas * segments; ++lane)
        samples[lane] =
            channels[lane / segments] + offset + segment_start(lane % segments, d_stride, lags);
    int lane = 0;
    for (const Kernel* kernel : d_kernels) {
        kernel->load(batch(lane), samples + lane);
        lane += kernel->lanes;
    }
}

void Correlator::apply(const Filter& filter, float* match) {
    float* sums = reinterpret_cast<float*>(d_sums.data());
    std::fill_n(sums, d_stride * segments, 0.0f);
    int lane = 0;
    for (const Kernel* kernel : d_kernels) {
        kernel->apply(batch(lane), filter.spectra.data(), d_format.rank(), float(d_format.chance()),
                      lane % segments, sums);
        lane += kernel->lanes;
    }
    const float share = 1.0f / float(d_format.antennas);
    for (int segment = 0; segment < segments; ++segment) {
        float* out = match + segment_start(segment, d_stride, d_lags);
        for (int i = 0; i < d_stride; ++i)
            out[i] = share * sums[i * segments + segment];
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
