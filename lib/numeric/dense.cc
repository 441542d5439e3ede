// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/dense.h>

#include <gnuradio/antmatch/numeric/columns.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <vector>

namespace gr::antmatch::dense {

namespace {

columns::In span(View a) { return {a.data(), a.rows(), a.cols(), a.outerStride()}; }

Matrix multiplied(decltype(columns::product) kernel, Index rows, Index cols, View a, View b) {
    Matrix result(rows, cols);
    kernel({result.data(), rows, cols, rows}, span(a), span(b));
    return result;
}

} // namespace

Spectrum spectrum(const Matrix& hermitian) {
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
    sum.setZero(rows.cols(), rows.cols());
    columns::add_scatter(sum.data(), 1, span(rows));
}

double chi_square_limit(double terms, double sigmas) {
    if (terms <= 0)
        return 0;
    const double spread = 1 / (9 * terms); // Wilson and Hilferty's cube-root approximation
    const double root = 1 - spread + sigmas * std::sqrt(spread);
    return terms * root * root * root;
}

} // namespace gr::antmatch::dense
