// SPDX-License-Identifier: GPL-3.0-or-later
// The body of a Kernel. Its namespace first defines `lanes`, `Floats` and read_pair().
//
// With one segment in each lane, the FFT needs no shuffles. It needs no reordering either, as
// spectra stay in bit-reversed order, and the products before and after it join its outer stages.

#define ANTMATCH_INLINE inline __attribute__((always_inline))

using Integers = std::int32_t __attribute__((vector_size(sizeof(Floats))));

struct Lanes {
    Floats real, imag;
};

ANTMATCH_INLINE Lanes operator+(const Lanes& a, const Lanes& b) {
    return {a.real + b.real, a.imag + b.imag};
}

ANTMATCH_INLINE Lanes operator-(const Lanes& a, const Lanes& b) {
    return {a.real - b.real, a.imag - b.imag};
}

ANTMATCH_INLINE Lanes operator*(const Lanes& a, const Sample& w) {
    return {a.real * w.real() - a.imag * w.imag(), a.real * w.imag() + a.imag * w.real()};
}

ANTMATCH_INLINE Lanes times_i(const Lanes& a) { return {-a.imag, a.real}; }
ANTMATCH_INLINE Floats power(const Lanes& a) { return a.real * a.real + a.imag * a.imag; }

// a + b w and a - b w, in six fused operations.
ANTMATCH_INLINE void butterfly(const Lanes& a, const Lanes& b, const Sample& w, Lanes& sum,
                               Lanes& difference) {
    const Lanes plus = {a.real + b.real * w.real() - b.imag * w.imag(),
                        a.imag + b.real * w.imag() + b.imag * w.real()};
    difference = {2 * a.real - plus.real, 2 * a.imag - plus.imag};
    sum = plus;
}

// Each lane's peak is brought near 1 and its first sample taken off, so that single precision
// suffices at any level and under a strong DC offset. What is not finite becomes zero.
void gather(const Sample* const* samples, int count, Lanes* __restrict out) {
    constexpr std::int32_t exponent = 0x7f800000;
    Integers peak{};
    for (int next = 0; next < count; next += 2) {
        const int i = next + 2 > count ? count - 2 : next;
        Floats parts[4];
        read_pair(samples, i, parts);
        for (Floats& part : parts) {
            part = (Integers(part) & exponent) != exponent ? part : Floats{};
            const Integers size = Integers(part) & exponent;
            peak = size > peak ? size : peak;
        }
        out[i] = {parts[0], parts[1]};
        out[i + 1] = {parts[2], parts[3]};
    }
    const Integers inverse = (254 << 23) - peak;
    const Floats scale = Floats(inverse > 0 ? inverse : inverse + (1 << 23));
    const Floats real = out[0].real * scale, imag = out[0].imag * scale;
    for (int i = 0; i < count; ++i)
        out[i] = {out[i].real * scale - real, out[i].imag * scale - imag};
}

// Writes the inverse of each window's DC-free energy, or 0 where that is lost in rounding. A window
// is the tail of one block plus the head of the next: a running sum would leave the rounding
// errors of a strong signal in the silence after it.
void weigh(const Lanes* x, int lags, int window, Lanes* __restrict tails,
           Floats* __restrict weights) {
    const float share = 1.0f / float(window);
    for (int block = 0; block < lags; block += window) {
        Lanes sum{};
        Floats energy{};
        for (int i = block + window - 1; i >= block; --i) {
            tails[i] = sum = sum + x[i];
            weights[i] = energy += power(x[i]);
        }
        sum = Lanes{};
        energy = Floats{};
        for (int i = block; i < block + window && i < lags; ++i) {
            if (i > block) {
                sum = sum + x[i + window - 1];
                energy += power(x[i + window - 1]);
            }
            const Floats total = energy + weights[i], rest = total - power(sum + tails[i]) * share;
            weights[i] = rest > 1e-5f * total + 1e-9f ? 1.0f / rest : Floats{};
        }
    }
}

// Whether radix 4 leaves one stage of radix 2.
bool odd_power(int size) { return size & 0x2aaaaaaa; }

// The FFT in place, by decimation in frequency.
void transform(Lanes* data, int size, const Sample* twiddles) {
    const int half = odd_power(size) ? size / 2 : 0;
    for (int k = 0; k < half; ++k) {
        const Lanes a = data[k] + data[k + half], b = data[k] - data[k + half];
        data[k] = a;
        data[k + half] = b * twiddles[k];
    }
    for (int span = size - half; span >= 4; span /= 4) {
        const int quarter = span / 4, step = size / span;
        for (int k = 0; k < quarter; ++k) {
            const Sample w1 = twiddles[k * step], w2 = twiddles[2 * k * step];
            const Sample w3 = twiddles[3 * k * step];
            for (int i = k; i < size; i += span) {
                Lanes* x = data + i;
                const Lanes even = x[0] + x[2 * quarter], odd = x[0] - x[2 * quarter];
                const Lanes sum = x[quarter] + x[3 * quarter];
                const Lanes turned = times_i(x[quarter] - x[3 * quarter]);
                x[0] = even + sum;
                x[quarter] = k ? (even - sum) * w2 : even - sum;
                x[2 * quarter] = k ? (odd - turned) * w1 : odd - turned;
                x[3 * quarter] = k ? (odd + turned) * w3 : odd + turned;
            }
        }
    }
}

// Adds the power of the inverse transform of spectrum times filter, by decimation in time.
void add_correlation(const Batch& batch, const Sample* filter) {
    const auto* __restrict spectrum = static_cast<const Lanes*>(batch.spectrum);
    auto* __restrict data = static_cast<Lanes*>(batch.work);
    auto* __restrict match = static_cast<Floats*>(batch.match);
    const int size = batch.size, half = size / 2, lags = batch.lags;
    const Sample* backward = batch.twiddles + size;
    for (int i = 0; i < size; i += 4) {
        Lanes even, odd, sum, difference;
        butterfly(spectrum[i] * filter[i], spectrum[i + 1], filter[i + 1], even, odd);
        butterfly(spectrum[i + 2] * filter[i + 2], spectrum[i + 3], filter[i + 3], sum, difference);
        data[i] = even + sum;
        data[i + 1] = odd + times_i(difference);
        data[i + 2] = even - sum;
        data[i + 3] = odd - times_i(difference);
    }
    for (int span = 16; span <= size; span *= 4) {
        const int quarter = span / 4, step = size / span;
        for (int k = 0; k < quarter; ++k) {
            const Sample inner = backward[-2 * k * step], outer = backward[-k * step];
            const Sample turned(-outer.imag(), outer.real());
            for (int i = k; i < size; i += span) {
                Lanes* x = data + i;
                Lanes even, odd, sum, difference;
                butterfly(x[0], x[quarter], inner, even, odd);
                butterfly(x[2 * quarter], x[3 * quarter], inner, sum, difference);
                butterfly(even, sum, outer, x[0], x[2 * quarter]);
                butterfly(odd, difference, turned, x[quarter], x[3 * quarter]);
            }
        }
    }
    if (!odd_power(size)) {
        for (int k = 0; k < lags; ++k)
            match[k] += power(data[k]);
        return;
    }
    for (int k = 0; k < half && k < lags; ++k) {
        Lanes early, late;
        butterfly(data[k], data[k + half], backward[-k], early, late);
        match[k] += power(early);
        if (k + half < lags)
            match[k + half] += power(late);
    }
}

void load(const Batch& batch, const Sample* const* samples) {
    auto* data = static_cast<Lanes*>(batch.spectrum);
    const int count = batch.lags + batch.window - 1;
    gather(samples, count, data);
    for (int i = count; i < batch.size; ++i)
        data[i] = Lanes{};
    weigh(data, batch.lags, batch.window, static_cast<Lanes*>(batch.work),
          static_cast<Floats*>(batch.weights));
    transform(data, batch.size, batch.twiddles);
}

void apply(const Batch& batch, const Sample* spectra, int rank, float null_mean, int column,
           float* __restrict sums) {
    auto* match = static_cast<Floats*>(batch.match);
    const auto* weights = static_cast<const Floats*>(batch.weights);
    for (int i = 0; i < batch.lags; ++i)
        match[i] = Floats{};
    for (int n = 0; n < rank; ++n)
        add_correlation(batch, spectra + n * batch.size);
    for (int i = 0; i < batch.lags; ++i)
        match[i] = weights[i] > 0 ? match[i] * weights[i] : Floats{} + null_mean;
    constexpr int width = lanes < segments ? lanes : segments;
    using Row = float __attribute__((vector_size(4 * width), may_alias));
    const auto* rows = reinterpret_cast<const Row*>(match);
    for (int i = 0; i < batch.lags; ++i)
        for (int antenna = 0; antenna < lanes / width; ++antenna)
            *reinterpret_cast<Row*>(sums + i * segments + column) += *rows++;
}

void spectrum(const Batch& batch, Sample* row) {
    auto* data = static_cast<Lanes*>(batch.work);
    for (int i = 0; i < batch.size; ++i)
        data[i] = {Floats{row[i].real()}, Floats{row[i].imag()}};
    transform(data, batch.size, batch.twiddles);
    for (int i = 0; i < batch.size; ++i)
        row[i] = {data[i].real[0], data[i].imag[0]};
}

const Kernel kernel{lanes, load, apply, spectrum};
