// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/numeric/dense.h>

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>

namespace gr::antmatch::dense {

Spectrum spectrum(const Matrix& hermitian) {
    const Eigen::SelfAdjointEigenSolver<Matrix> solver(hermitian);
    return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

Matrix hermitian_power(const Matrix& positive, double exponent) {
    const Spectrum parts = spectrum(positive);
    const RealVector powers = parts.values.cwiseMax(0.0).array().pow(exponent);
    return outer(parts.vectors * powers.asDiagonal(), parts.vectors);
}

Matrix inverse(const Matrix& square) { return square.partialPivLu().inverse(); }

RealMatrix solve_positive(const RealMatrix& symmetric, const RealMatrix& right) {
    return symmetric.ldlt().solve(right);
}

// At these sizes, products by coefficient beat Eigen's blocked ones.
Matrix product(const Matrix& a, const Matrix& b) { return a.lazyProduct(b); }
Matrix inner(const Matrix& a, const Matrix& b) { return a.adjoint().lazyProduct(b); }
Matrix outer(const Matrix& a, const Matrix& b) { return a.lazyProduct(b.adjoint()); }

double chi_square_limit(double terms, double sigmas) {
    if (terms <= 0)
        return 0;
    const double spread = 1 / (9 * terms); // Wilson and Hilferty's cube-root approximation
    const double root = 1 - spread + sigmas * std::sqrt(spread);
    return terms * root * root * root;
}

} // namespace gr::antmatch::dense
