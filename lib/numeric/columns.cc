// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/columns.h>
#include <gnuradio/antmatch/numeric/dispatch.h>

#include <algorithm>

namespace gr::antmatch::columns {

using namespace dense;

namespace {

//! Two complex numbers. It may sit at any address, and stand for any type.
using Pair = double __attribute__((vector_size(32), aligned(8), may_alias));
using FloatPair = float __attribute__((vector_size(16), aligned(4), may_alias));

const Pair* pairs(const Complex* values) { return reinterpret_cast<const Pair*>(values); }
Pair* pairs(Complex* values) { return reinterpret_cast<Pair*>(values); }

//! The products of two columns with two others: out[i + 2 j] = a_i^H b_j.
ANTMATCH_CLONES("fma")
void inner_tile(const Complex* const a[2], const Complex* const b[2], Index count, Complex out[4]) {
    Pair straight[4] = {}, crossed[4] = {};
    for (Index k = 0; k < count / 2; ++k)
        for (int j = 0; j < 2; ++j) {
            const Pair right = pairs(b[j])[k], swapped = {right[1], right[0], right[3], right[2]};
            for (int i = 0; i < 2; ++i) {
                straight[i + 2 * j] += pairs(a[i])[k] * right;
                crossed[i + 2 * j] += pairs(a[i])[k] * swapped;
            }
        }
    for (int n = 0; n < 4; ++n) {
        const Pair &re = straight[n], &im = crossed[n];
        out[n] = {(re[0] + re[2]) + (re[1] + re[3]), (im[0] + im[2]) - (im[1] + im[3])};
        if (count % 2)
            out[n] += std::conj(a[n % 2][count - 1]) * b[n / 2][count - 1];
    }
}

} // namespace

void add_scatter(Complex* sum, double weight, const Complex* values, Index rows, Index stride,
                 Index columns) {
    for (Index j = 0; j < columns; j += 2)
        for (Index i = j; i < columns; i += 2) {
            const Index next_i = i + 1 < columns, next_j = j + 1 < columns;
            const Complex *left[] = {values + j * stride, values + (j + next_j) * stride},
                          *right[] = {values + i * stride, values + (i + next_i) * stride};
            Complex tile[4];
            inner_tile(left, right, rows, tile);
            for (Index a = 0; a <= next_j; ++a)
                for (Index b = 0; b <= next_i; ++b) {
                    sum[i + b + (j + a) * columns] += weight * tile[a + 2 * b];
                    if (i != j)
                        sum[j + a + (i + b) * columns] += weight * std::conj(tile[a + 2 * b]);
                }
        }
}

Matrix inner(const Eigen::Ref<const Matrix>& a, const Eigen::Ref<const Matrix>& b) {
    Matrix result(a.cols(), b.cols());
    for (Index j = 0; j < b.cols(); j += 2)
        for (Index i = 0; i < a.cols(); i += 2) {
            // A last column without a partner is paired with itself.
            const Index i1 = std::min(i + 1, a.cols() - 1), j1 = std::min(j + 1, b.cols() - 1);
            const Complex *left[] = {a.col(i).data(), a.col(i1).data()},
                          *right[] = {b.col(j).data(), b.col(j1).data()};
            Complex tile[4];
            inner_tile(left, right, a.rows(), tile);
            result(i, j) = tile[0];
            result(i1, j) = tile[1];
            result(i, j1) = tile[2];
            result(i1, j1) = tile[3];
        }
    return result;
}

ANTMATCH_CLONES("fma")
void add_scaled(Complex* to, Complex scale, const Complex* from, Index count) {
    const Pair turn = {-scale.imag(), scale.imag(), -scale.imag(), scale.imag()};
    for (Index k = 0; k < count / 2; ++k) {
        const Pair value = pairs(from)[k];
        pairs(to)[k] += scale.real() * value + turn * Pair{value[1], value[0], value[3], value[2]};
    }
    if (count % 2)
        to[count - 1] += scale * from[count - 1];
}

ANTMATCH_CLONES("fma")
void add_products(Complex* to, double weight, const Complex* a, const Complex* b, Index count) {
    const Pair signs = {weight, -weight, weight, -weight};
    for (Index k = 0; k < count / 2; ++k) {
        const Pair x = pairs(a)[k], y = pairs(b)[k];
        pairs(to)[k] += weight * x * Pair{y[0], y[0], y[2], y[2]} +
                        signs * Pair{x[1], x[0], x[3], x[2]} * Pair{y[1], y[1], y[3], y[3]};
    }
    if (count % 2)
        to[count - 1] += weight * a[count - 1] * std::conj(b[count - 1]);
}

ANTMATCH_CLONES("fma") double energy(const Complex* values, Index count) {
    Pair sum = {};
    for (Index k = 0; k < count / 2; ++k)
        sum += pairs(values)[k] * pairs(values)[k];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]) + (count % 2 ? std::norm(values[count - 1]) : 0);
}

ANTMATCH_CLONES("fma")
Extent widen(const std::complex<float>* from, Complex* to, Index count, bool centre) {
    Pair sum = {}, most = {};
    for (Index k = 0; k < count / 2; ++k) {
        const Pair value =
            __builtin_convertvector(reinterpret_cast<const FloatPair*>(from)[k], Pair);
        const Pair square = value * value;
        pairs(to)[k] = value;
        sum += value;
        most = square > most ? square : most;
    }
    const Complex last = count % 2 ? to[count - 1] = from[count - 1] : 0.0;
    const Complex mean = (Complex(sum[0] + sum[2], sum[1] + sum[3]) + last) / double(count);
    const double peak = std::sqrt(std::max({most[0], most[1], most[2], most[3]}));
    if (centre) {
        const Pair shift = {mean.real(), mean.imag(), mean.real(), mean.imag()};
        for (Index k = 0; k < count / 2; ++k)
            pairs(to)[k] -= shift;
        if (count % 2)
            to[count - 1] -= mean;
    }
    return {mean, std::max({peak, std::abs(last.real()), std::abs(last.imag())})};
}

} // namespace gr::antmatch::columns
