// SPDX-License-Identifier: GPL-3.0-or-later
// The paper's closed form, for stacks of (2M, 2M) sample covariances. U is the (2M, M) matrix of
// a covariance's M leading eigenvectors, and U1 and U2 are its upper and lower half.
//
// All matrices are in row order, and only a covariance's lower triangle is read. A result whose
// inverse does not exist is NaN.
#pragma once

#include <complex>
#include <cstddef>

namespace gr::antmatch::subspace {

inline constexpr int max_ports = 8;

struct Stack {
    const std::complex<double>* covariances;
    std::size_t count;
    int ports;
};

// Writes F = U2 U1^-1 and the channel covariance U1 (eigenvalues - noise)^+ U1^H, each
// (count, M, M). `noise` has one value a covariance.
void estimate_f(Stack stack, const double* noise, std::complex<double>* f,
                std::complex<double>* channel_covariance);

// Writes the (count, M, M) symmetric part of (V U) (I U)^-1. The (2M, 2M) `circuit` is [V; I]: it
// maps the samples under both loads to the change in the antennas' voltage and current.
void estimate_impedance(Stack stack, const std::complex<double>* circuit, std::complex<double>* z);

} // namespace gr::antmatch::subspace
