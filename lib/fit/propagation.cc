// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/propagation.h>

namespace gr::antmatch {

using namespace dense;

Propagation::Propagation(const Matrix& l) : d_ports(l.rows()) {
    const Index m = d_ports, entries = m * (m + 1) / 2;
    d_slopes.resize(entries, 2 * entries);
    for (Index i = 0, p = 0; i < m; ++i)
        for (Index j = i; j < m; ++j, ++p)
            for (Index a = 0, entry = 0; a < m; ++a)
                for (Index b = a; b < m; ++b)
                    d_slopes(entry++, p) = l(a, i) * l(j, b) + (i == j ? 0.0 : l(a, j) * l(i, b));
    d_slopes.rightCols(entries) = Complex(0, 1) * d_slopes.leftCols(entries);
}

RealMatrix Propagation::errors(RealView covariance) const {
    const Matrix weighted = product_with_real(d_slopes, covariance);
    const RealVector variances = weighted.cwiseProduct(d_slopes.conjugate()).real().rowwise().sum();
    RealMatrix errors(d_ports, d_ports);
    for (Index a = 0, entry = 0; a < d_ports; ++a)
        for (Index b = a; b < d_ports; ++b)
            errors(a, b) = errors(b, a) = std::sqrt(std::max(variances[entry++], 0.0));
    return errors;
}

} // namespace gr::antmatch
