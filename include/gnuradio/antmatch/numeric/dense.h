// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>
#include <complex>

// Small dense matrices. The decompositions are compiled once, in dense.cc.
namespace gr::antmatch::dense {

using Complex = std::complex<double>;
using Matrix = Eigen::MatrixXcd;
using Vector = Eigen::VectorXcd;
using RealMatrix = Eigen::MatrixXd;
using RealVector = Eigen::VectorXd;
using Eigen::Index;

constexpr double pi = 3.14159265358979323846;

//! Eigenvalues of a Hermitian matrix, largest first, and their vectors.
struct Spectrum {
    RealVector values;
    Matrix vectors;
};

Spectrum spectrum(const Matrix& hermitian);
//! A power of a positive definite matrix. Of any other, a negative power is not finite.
Matrix hermitian_power(const Matrix& positive, double exponent);
Matrix inverse(const Matrix& square);
RealMatrix solve_positive(const RealMatrix& symmetric, const RealMatrix& right);

Matrix product(const Matrix& a, const Matrix& b);
//! a^H b
Matrix inner(const Matrix& a, const Matrix& b);
//! a b^H
Matrix outer(const Matrix& a, const Matrix& b);

//! What a sum of `terms` unit exponential variables exceeds as rarely as a Gaussian does `sigmas`.
double chi_square_limit(double terms, double sigmas);

} // namespace gr::antmatch::dense
