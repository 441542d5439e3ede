// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/dense.h>

#include <gnuradio/antmatch/numeric/columns.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <utility>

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

// Gauss-Jordan elimination on columns, with partial pivoting. At these sizes Eigen's LU spends most
// of its time on the pivots' sizes and on preparing its blocked solver.
Matrix inverse(Matrix a) {
    eigen_assert(a.rows() == a.cols());
    const Index n = a.rows();
    Eigen::Transpositions<Eigen::Dynamic> swaps(n);
    for (Index k = 0; k < n; ++k) {
        const auto rest = a.row(k).tail(n - k);
        (rest.real().cwiseAbs() + rest.imag().cwiseAbs()).maxCoeff(&swaps[k]);
        swaps[k] += int(k);
        a.col(k).swap(a.col(swaps[k]));
        const Complex scale = 1.0 / std::exchange(a(k, k), 1.0);
        a.col(k) *= scale;
        for (Index j = 0; j < n; ++j)
            if (j != k)
                columns::add_scaled(&a(0, j), -std::exchange(a(k, j), 0.0), &a(0, k), n);
    }
    for (Index k = n - 1; k >= 0; --k)
        a.row(k).swap(a.row(swaps[k]));
    return a;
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

Matrix scatter(View rows) {
    Matrix sum = Matrix::Zero(rows.cols(), rows.cols());
    columns::add_scatter(sum.data(), 1, span(rows));
    return sum;
}

double chi_square_limit(double terms, double sigmas) {
    if (terms <= 0)
        return 0;
    const double spread = 1 / (9 * terms); // Wilson and Hilferty's cube-root approximation
    const double root = 1 - spread + sigmas * std::sqrt(spread);
    return terms * root * root * root;
}

} // namespace gr::antmatch::dense
