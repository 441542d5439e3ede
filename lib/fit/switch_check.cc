// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/switch_check.h>

namespace gr::antmatch {

using namespace dense;

namespace {

//! A change by less than this share of the power is within what clock drift can do.
constexpr double least_change = 2e-4;
constexpr double sigmas = 4;

} // namespace

std::vector<Unmoved> find_unmoved(const AntennaModel& model, const Matrix& covariance,
                                  const Spectrum& free, Index rank, double snapshots,
                                  double noise_terms, PhaseDoubt doubt) {
    const Index m = model.ports(), size = covariance.rows();
    const int loads = int(size / m);
    const double steady = least_change + 12 * doubt.of_mean;
    const auto unchanged = [&](Index port, int load) {
        return Vector(Vector::Unit(size, load * m + port) * model.whitener()[load * m + port]);
    };
    std::vector<Unmoved> found;

    // Two loads differ if their difference follows their sum, or else exceeds the noise.
    for (int load = 1; load < loads; ++load)
        for (int other = 0; other < load; ++other) {
            Matrix sum(size, m), difference = Matrix::Zero(size, m);
            for (Index port = 0; port < m; ++port) {
                sum.col(port) = (unchanged(port, load) + unchanged(port, other)).normalized();
                difference(load * m + port, port) = sum(other * m + port, port);
                difference(other * m + port, port) = -sum(load * m + port, port);
            }
            const Matrix along = snapshots * product(covariance, sum);
            const Matrix cross = inner(difference, along);
            Matrix common = inner(sum, along);
            const double power = common.trace().real() + 1e-100;
            common.diagonal().array() += 1e-12 * power;
            const double signal = std::max(power - snapshots * double(m), 1e-9);
            const double limit = chi_square_limit(double(m * m), sigmas) + steady * signal;
            const double follows = outer(product(cross, inverse(common)), cross).trace().real();
            const double energy = inner(difference, product(covariance, difference)).trace().real();
            const double noise =
                chi_square_limit(snapshots * double(m), sigmas) * (1 + 2 / std::sqrt(noise_terms));
            if (follows < limit &&
                snapshots * energy < noise + (steady + 3 * doubt.each_frame) * signal) {
                // Only the ports whose load changes could have shown it.
                const Matrix change = model.loads()[load].gamma - model.loads()[other].gamma;
                const RealVector probed = change.rowwise().norm() / (change.norm() + 1e-100);
                const double level = common.diagonal().real().dot(probed.cwiseAbs2());
                found.push_back({load, other, -1,
                                 limit * level / std::pow(std::max(level - snapshots, 1e-9), 2)});
            }
        }

    // When only a stuck port carries current, no load changes anything. So the vector that is the
    // same under all loads, and zero at the other ports, lies in the signal's subspace.
    const Matrix subspace = free.vectors.leftCols(rank);
    const Eigen::ArrayXd values = free.values.head(rank);
    const RealVector blur = values / (snapshots * (values - 1).square());
    for (Index port = 0; rank == m && m > 1 && port < m; ++port) {
        Vector alike = Vector::Zero(size);
        for (int load = 0; load < loads; ++load)
            alike += unchanged(port, load);
        alike.normalize();
        const double variance = inner(subspace, alike).col(0).cwiseAbs2().dot(blur);
        const double limit = chi_square_limit(double(size - m), sigmas) * variance + steady / loads;
        if (outside(subspace, alike).squaredNorm() < limit)
            found.push_back({-1, -1, int(port), limit * loads});
    }
    return found;
}

} // namespace gr::antmatch
