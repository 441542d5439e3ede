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
//! Of a singular matrix, it is not finite.
Matrix inverse(Matrix square);
RealMatrix solve_positive(const RealMatrix& symmetric, const RealMatrix& right);

//! A matrix or a block of one, which is not copied.
using View = const Eigen::Ref<const Matrix>&;
using RealView = const Eigen::Ref<const RealMatrix>&;

Matrix product(View a, View b);
//! a b, for a real b
Matrix product_with_real(View a, RealView b);
//! a b, for an `a` with an even number of rows
RealMatrix real_product(const RealMatrix& a, RealView b);
//! a^H b
Matrix inner(View a, View b);
//! a b^H
Matrix outer(View a, View b);
//! sum += weight term
void add(Matrix& sum, const Matrix& term, double weight = 1);
//! Set `sum` to that of v v^H over the rows v.
void scatter(View rows, Matrix& sum);

//! What a sum of `terms` unit exponential variables exceeds as rarely as a Gaussian does `sigmas`.
double chi_square_limit(double terms, double sigmas);

} // namespace gr::antmatch::dense
