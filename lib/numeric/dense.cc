// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/dense.h>

#include <gnuradio/antmatch/numeric/columns.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <vector>

namespace gr::antmatch::dense {

namespace {

columns::In span(View a) { return {a.data(), a.rows(), a.cols(), a.outerStride()}; }

columns::Span<const double> real_span(RealView a) {
    return {a.data(), a.rows(), a.cols(), a.outerStride()};
}

Matrix multiplied(decltype(columns::inner) kernel, Index rows, Index cols, View a, View b) {
    Matrix result(rows, cols);
    kernel({result.data(), rows, cols, rows}, span(a), span(b));
    return result;
}

// One rotation does it, in a tenth of the general solver's time.
Spectrum spectrum_of_two(const Matrix& hermitian) {
    const double first = hermitian(0, 0).real(), second = hermitian(1, 1).real();
    const Complex cross = hermitian(1, 0);
    const double half_gap = std::abs(first - second) / 2;
    const double reach = half_gap + std::hypot(half_gap, std::abs(cross));
    const Complex tangent = reach == 0 ? 0.0 : cross / reach;
    const double shift = (tangent * std::conj(cross)).real();
    Spectrum parts{RealVector{{std::max(first, second) + shift, std::min(first, second) - shift}},
                   first < second ? Matrix{{std::conj(tangent), 1}, {1, -tangent}}
                                  : Matrix{{1, -std::conj(tangent)}, {tangent, 1}}};
    parts.vectors *= 1 / std::sqrt(1 + std::norm(tangent));
    return parts;
}

} // namespace

Spectrum spectrum(const Matrix& hermitian) {
    if (hermitian.rows() == 2)
        return spectrum_of_two(hermitian);
    const Eigen::SelfAdjointEigenSolver<Matrix> solver(hermitian);
    return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

Matrix hermitian_power(const Matrix& positive, double exponent) {
    const Spectrum parts = spectrum(positive);
    const RealVector powers = parts.values.cwiseMax(0.0).array().pow(exponent);
    return outer(parts.vectors * powers.asDiagonal(), parts.vectors);
}

Matrix inverse(Matrix square) {
    eigen_assert(square.rows() == square.cols());
    std::vector<Index> swaps(size_t(square.rows()));
    columns::invert(square.data(), square.rows(), swaps.data());
    return square;
}

RealMatrix solve_positive(const RealMatrix& symmetric, const RealMatrix& right) {
    return symmetric.ldlt().solve(right);
}

Matrix product(View a, View b) {
    eigen_assert(a.cols() == b.rows());
    return multiplied(columns::product, a.rows(), b.cols(), a, b);
}

Matrix product_with_real(View a, RealView b) {
    eigen_assert(a.cols() == b.rows());
    Matrix result(a.rows(), b.cols());
    columns::product({result.data(), a.rows(), b.cols(), a.rows()}, span(a), real_span(b));
    return result;
}

// Each two rows pass for one of complex numbers.
RealMatrix real_product(const RealMatrix& a, RealView b) {
    eigen_assert(a.cols() == b.rows() && a.rows() % 2 == 0);
    RealMatrix result(a.rows(), b.cols());
    const Index pairs = a.rows() / 2;
    columns::product({reinterpret_cast<Complex*>(result.data()), pairs, b.cols(), pairs},
                     {reinterpret_cast<const Complex*>(a.data()), pairs, a.cols(), pairs},
                     real_span(b));
    return result;
}

Matrix inner(View a, View b) {
    eigen_assert(a.rows() == b.rows());
    return multiplied(columns::inner, a.cols(), b.cols(), a, b);
}

Matrix outer(View a, View b) {
    eigen_assert(a.cols() == b.cols());
    return multiplied(columns::outer, a.rows(), b.rows(), a, b);
}

void add(Matrix& sum, const Matrix& term, double weight) {
    eigen_assert(sum.size() == term.size());
    columns::add_scaled(sum.data(), weight, term.data(), sum.size());
}

void scatter(View rows, Matrix& sum) {
    sum.resize(rows.cols(), rows.cols());
    columns::scatter(sum.data(), span(rows));
}

double chi_square_limit(double terms, double sigmas) {
    if (terms <= 0)
        return 0;
    const double spread = 1 / (9 * terms); // Wilson and Hilferty's cube-root approximation
    const double root = 1 - spread + sigmas * std::sqrt(spread);
    return terms * root * root * root;
}

} // namespace gr::antmatch::dense
