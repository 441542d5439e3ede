// SPDX-License-Identifier: GPL-3.0-or-later
// Loops over columns of complex numbers. Eigen picks its vector width when it is compiled, and its
// products are made for large matrices, so the hot ones are written out.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::antmatch::columns {

using Complex = std::complex<double>;
using Index = std::ptrdiff_t;

//! A matrix whose columns lie `stride` apart.
template <typename Value> struct Span {
    Value* data;
    Index rows, columns, stride;
};
using In = Span<const Complex>;
using Out = Span<Complex>;

//! to = a b
void product(const Out& to, const In& a, const In& b);
void product(const Out& to, const In& a, const Span<const double>& b);
//! to = a^H b
void inner(const Out& to, const In& a, const In& b);
//! to = a b^H
void outer(const Out& to, const In& a, const In& b);
//! Set the (columns, columns) `sum` to that of v v^H over the rows v.
void scatter(Complex* sum, const In& rows);
//! Add `weight` times that to a Hermitian `sum`.
void add_scatter(Complex* sum, double weight, const In& rows);

//! Invert a square matrix in place. `swaps` is room for an index a column.
void invert(Complex* square, Index size, Index* swaps);

//! to = base + scale * from. A null `base` stands for zeros.
void sum_scaled(Complex* to, const Complex* base, Complex scale, const Complex* from, Index count);
inline void add_scaled(Complex* to, Complex scale, const Complex* from, Index count) {
    sum_scaled(to, to, scale, from, count);
}
//! gap = scale * from - mean, and then mean += share * gap
void add_to_mean(Complex* mean, Complex* gap, double share, Complex scale, const Complex* from,
                 Index count);
//! to += weight * a * conj(b), entry by entry
void add_products(Complex* to, double weight, const Complex* a, const Complex* b, Index count);
//! a^H b
Complex dot(const Complex* a, const Complex* b, Index count);
double energy(const Complex* values, Index count);

struct Extent {
    Complex mean;
    double peak; //!< the largest real or imaginary part, by size
};
//! Copy samples into double precision, less their mean if `centre` is set.
Extent widen(const std::complex<float>* from, Complex* to, Index count, bool centre);

} // namespace gr::antmatch::columns
