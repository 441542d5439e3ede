// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/band_model.h>

namespace gr::antmatch {

using namespace dense;

namespace {
//! No bin is trusted beyond this share of its signal, which is what filters' tails and phase noise
//! leave. Set by judgement, and checked by benchmarks/band_coverage.py.
constexpr double least_error = 0.0007;
} // namespace

void BandModel::add(AntennaModel model, const Matrix& covariance, double snapshots, double floor) {
    Matrix white = model.whiten(covariance);
    d_points.push_back(
        {std::move(model), std::move(white), snapshots, floor + least_error * least_error});
}

BandModel::Terms BandModel::linearise(size_t point, const Antenna& antenna) const {
    const auto& [model, white, n, floor] = d_points.at(point);
    const Index m = model.ports(), size = white.rows();
    Linearisation at = model.linearise(antenna, white, m);
    const double trust = n / (1 + n * floor * (at.values[0] - 1));
    Terms terms;
    for (Index direction = 0; direction < m; ++direction) {
        // Noise alone seems to carry about 2 M of information, which is taken off.
        const double value = at.values[direction];
        const double seen = n * (value - 1) * (value - 1) / value;
        const double share = std::max(0.0, 1 - 2 * double(m) / (seen + 1e-100));
        at.jacobian.middleRows(direction * size, size) *= share;
        terms.misfit += share * trust * at.residual.segment(direction * size, size).squaredNorm();
        terms.freedom += share * double(size - m);
    }
    terms.information = trust * inner(at.jacobian, at.jacobian);
    terms.score = trust * inner(at.jacobian, at.residual);
    return terms;
}

} // namespace gr::antmatch
