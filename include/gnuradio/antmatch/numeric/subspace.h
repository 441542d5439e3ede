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

// Without a `circuit`, `ratio` gets F = U2 U1^-1, and `channel_covariance` gets
// U1 (eigenvalues - noise)^+ U1^H, for one `noise` a covariance. With the (2M, 2M) `circuit` [V;
// I], which maps the samples under both loads to the change in the antennas' voltage and current,
// `ratio` gets the symmetric part of (V U) (I U)^-1. The results are (count, M, M).
struct Job {
    Stack stack;
    std::complex<double>* ratio;
    const std::complex<double>* circuit;
    const double* noise = nullptr;
    std::complex<double>* channel_covariance = nullptr;
};

void solve(const Job& job);

} // namespace gr::antmatch::subspace
