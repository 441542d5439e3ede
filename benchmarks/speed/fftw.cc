// SPDX-License-Identifier: GPL-3.0-or-later
// The baseline for lib/sync/batch.cc: the same kernel on batched FFTW. Linked ahead of the library,
// it takes that file's place.
//
// It is compiled for this very processor, and neither scales its input nor guards against NaN and
// rounding. All of that favours it. FFTW takes about as long with each transform's samples side by
// side, but then the windows' energies could not be summed in vectors.
#include "sync/batch.h"

#include <algorithm>
#include <fftw3.h>
#include <map>

namespace gr::antmatch::sync {

namespace {

// Row k of a buffer holds each lane's sample k, as real and imaginary parts.
constexpr int lanes = segments, row = 2 * lanes;

void run_plan(int size, int sign, float* from, void* to) {
    static std::map<std::pair<int, int>, fftwf_plan> plans;
    fftwf_plan& plan = plans[{size, sign}];
    if (!plan) {
        fftwf_complex* room = fftwf_alloc_complex(2 * size * lanes);
        plan = fftwf_plan_many_dft(1, &size, lanes, room, nullptr, lanes, 1, room + size * lanes,
                                   nullptr, lanes, 1, sign, FFTW_PATIENT | FFTW_DESTROY_INPUT);
        fftwf_free(room);
    }
    fftwf_execute_dft(plan, reinterpret_cast<fftwf_complex*>(from),
                      static_cast<fftwf_complex*>(to));
}

void load(const Batch& batch, const Sample* const* samples) {
    auto* x = static_cast<float*>(batch.work);
    auto* __restrict weights = static_cast<float*>(batch.weights);
    const int window = batch.window, count = batch.lags + window - 1;
    for (int k = 0; k < count; ++k)
        for (int lane = 0; lane < lanes; ++lane)
            std::copy_n(samples[lane] + k, 1, static_cast<Sample*>(batch.work) + k * lanes + lane);
    std::fill(x + count * row, x + batch.size * row, 0.0f);
    float sums[row] = {}, squares[row] = {}, rest[row];
    const float share = 1.0f / float(window);
    for (int k = 0; k < count; ++k) {
        const int first = k - window + 1;
#pragma omp simd
        for (int i = 0; i < row; ++i) {
            sums[i] += x[k * row + i];
            squares[i] += x[k * row + i] * x[k * row + i];
        }
        if (first < 0)
            continue;
#pragma omp simd
        for (int i = 0; i < row; ++i) {
            rest[i] = squares[i] - share * sums[i] * sums[i];
            sums[i] -= x[first * row + i];
            squares[i] -= x[first * row + i] * x[first * row + i];
        }
#pragma omp simd
        for (int lane = 0; lane < lanes; ++lane)
            weights[first * lanes + lane] = 1 / (rest[2 * lane] + rest[2 * lane + 1]);
    }
    run_plan(batch.size, FFTW_FORWARD, x, batch.spectrum);
}

void apply(const Batch& batch, const Sample* spectra, int rank, float, int,
           float* __restrict sums) {
    const int size = batch.size, values = batch.lags * row;
    const auto* __restrict x = static_cast<const float*>(batch.spectrum);
    const auto* __restrict weights = static_cast<const float*>(batch.weights);
    auto *product = static_cast<float*>(batch.work), *back = product + size * row;
    auto* __restrict squares = static_cast<float*>(batch.match);
    std::fill_n(squares, values, 0.0f);
    for (int n = 0; n < rank; ++n) {
        for (int k = 0; k < size; ++k) {
            const float real = spectra[n * size + k].real(), imag = spectra[n * size + k].imag();
            using Row = float __attribute__((vector_size(4 * row), may_alias));
            const Row y = reinterpret_cast<const Row*>(x)[k];
            const Row turned = __builtin_shufflevector(-y, y, 1, 16, 3, 18, 5, 20, 7, 22, 9, 24, 11,
                                                       26, 13, 28, 15, 30);
            reinterpret_cast<Row*>(product)[k] = y * real + turned * imag;
        }
        run_plan(size, FFTW_BACKWARD, product, back);
        for (int i = 0; i < values; ++i)
            squares[i] += back[i] * back[i];
    }
    for (int i = 0; i < values / 2; ++i)
        sums[i] += (squares[2 * i] + squares[2 * i + 1]) * weights[i];
}

void spectrum(const Batch& batch, Sample* values) {
    auto *from = static_cast<Sample*>(batch.work), *to = from + batch.size * lanes;
    for (int k = 0; k < batch.size; ++k)
        std::fill_n(from + k * lanes, lanes, values[k]);
    run_plan(batch.size, FFTW_FORWARD, static_cast<float*>(batch.work), to);
    for (int k = 0; k < batch.size; ++k)
        values[k] = to[k * lanes];
}

} // namespace

const Kernel& widest_kernel(int) {
    static const Kernel kernel{lanes, load, apply, spectrum};
    return kernel;
}

} // namespace gr::antmatch::sync
