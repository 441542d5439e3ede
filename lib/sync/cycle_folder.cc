// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/cycle_folder.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <stdexcept>

namespace gr::antmatch {

using namespace dense;

namespace {

//! The noise of neighbouring places is alike, so a long cycle counts for no more than this.
constexpr int most_places = 1000;
constexpr double least_unexplained = 1e-3;

template <typename Values> Values rolled(const Values& values, Index count) {
    Values result(values.size());
    result << values.tail(count), values.head(values.size() - count);
    return result;
}

} // namespace

CycleFolder::CycleFolder(const std::vector<int>& loads)
    : d_period(int(loads.size())), d_by_load(levels(loads)) {
    if (d_period <= lag)
        throw std::invalid_argument("the cycle is too short");
    std::vector<int> pairs;
    for (size_t place = 0; place < loads.size(); ++place)
        pairs.push_back(loads[place] * 256 + loads[(place + loads.size() - lag) % loads.size()]);
    d_by_pair = levels(pairs);
}

std::vector<CycleFolder::Level> CycleFolder::levels(const std::vector<int>& labels) {
    std::map<int, Level> found;
    for (auto run = labels.begin(), end = run; run != labels.end(); run = end) {
        end = std::find_if(run, labels.end(), [&](int label) { return label != *run; });
        found[*run].emplace_back(run - labels.begin(), end - labels.begin());
    }
    std::vector<Level> result;
    for (const auto& [label, level] : found)
        result.push_back(level);
    return result;
}

Index CycleFolder::needed(int cycles, double stretch) const {
    return std::lround((cycles - 1.0) * d_period * stretch) + d_period + lag;
}

Matrix CycleFolder::fold(const std::complex<float>* samples, int cycles, double stretch) const {
    Eigen::ArrayXXcf sums = Eigen::ArrayXXcf::Zero(d_period, features);
    for (int cycle = 0; cycle < cycles; ++cycle) {
        const auto* first = samples + std::lround(double(cycle) * d_period * stretch);
        const auto before = Eigen::ArrayXcf::Map(first, d_period);
        const auto now = Eigen::ArrayXcf::Map(first + lag, d_period);
        sums.col(0) += now;
        sums.col(1) += now * now.conjugate();
        sums.col(2) += now * before.conjugate();
    }
    if (!sums.allFinite())
        sums.setZero();
    return sums.cast<Complex>() / double(cycles);
}

Eigen::ArrayXd CycleFolder::evidence(Vector feature, const std::vector<Level>& levels) const {
    feature.array() -= feature.mean();
    // The running total is periodic, since the mean is zero.
    Vector totals = Vector::Zero(2 * d_period + 1);
    std::partial_sum(feature.begin(), feature.end(), totals.begin() + 1);
    totals.tail(d_period) = totals.segment(1, d_period).eval();
    Eigen::ArrayXd explained = Eigen::ArrayXd::Zero(d_period);
    for (const Level& level : levels) {
        Vector sums = Vector::Zero(d_period);
        double count = 0;
        for (const auto& [first, end] : level) {
            sums += totals.segment(end, d_period) - totals.segment(first, d_period);
            count += end - first;
        }
        explained += sums.array().abs2() / count;
    }
    const double energy = feature.squaredNorm() + 1e-300;
    const Eigen::ArrayXd unexplained = 1 + least_unexplained - explained / energy;
    // A narrow signal leaves noise that is smooth along the cycle, and so has few free values.
    const double roughness =
        (feature - rolled(feature, 1)).squaredNorm() / (energy * unexplained.minCoeff());
    return -unexplained.log() * std::min(d_period, most_places) * std::min(roughness, 1.0);
}

RealVector CycleFolder::scores(const Matrix& folded) const {
    const Vector mean = folded.col(0);
    const Vector power = folded.col(1) - mean.cwiseAbs2();
    const Vector lagged = folded.col(2) - mean.cwiseProduct(rolled(mean, lag).conjugate());
    // The last two have in effect one real value a place.
    const RealVector all =
        evidence(mean, d_by_load) + (evidence(power, d_by_load) + evidence(lagged, d_by_pair)) / 2;
    return rolled(all, lag);
}

} // namespace gr::antmatch
