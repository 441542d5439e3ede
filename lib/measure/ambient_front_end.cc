// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/measure/ambient_front_end.h>
#include <gnuradio/antmatch/numeric/columns.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace gr::antmatch {

using namespace dense;

namespace {

constexpr int most_in_a_stay = 6; //!< windows; more would add little to the two at its ends
constexpr Index powers = 3;       //!< of the fraction of a sample

} // namespace

int Cycle::period() const { return stays.back().start + stays.back().length - stays[0].start; }

int Cycle::loads() const {
    const auto lower = [](const Stay& a, const Stay& b) { return a.load < b.load; };
    return std::max_element(stays.begin(), stays.end(), lower)->load + 1;
}

AmbientFrontEnd::AmbientFrontEnd(Cycle cycle, int cycles, int half, int chains, int length,
                                 double clip_level)
    : d_cycle(std::move(cycle)), d_cycles(cycles), d_half(half), d_clip_level(clip_level),
      d_samples(length, chains), d_tones(length, 0), d_labels(size_t(length)),
      d_windows(d_cycle.loads(), 2 * half * chains) {
    const int loads = d_cycle.loads(), period = d_cycle.period(), reach = d_cycle.guard + half;
    d_middles.resize(size_t(loads * loads));
    const auto place = [&](int before, int after, int middle) {
        middle = (middle - reach + period) % period + reach;
        d_middles[size_t(before * loads + after)].push_back(middle);
    };
    int before = d_cycle.stays.back().load;
    for (const auto& [start, stay, load] : d_cycle.stays) {
        place(std::exchange(before, load), load, start);
        const int room = stay - 2 * (reach + d_cycle.guard);
        const int count = room < 0 ? 0 : std::min(1 + 2 * room / half, most_in_a_stay);
        for (int k = 0; k < count; ++k)
            place(load, load,
                  start + (stay - room) / 2 + (count > 1 ? room * k / (count - 1) : room / 2));
    }
}

void AmbientFrontEnd::set_tones(const std::vector<double>& tones) {
    d_tones.resize(length(), Index(tones.size()));
    for (Index k = 0; k < d_tones.cols(); ++k)
        for (Index t = 0; t < length(); ++t)
            d_tones(t, k) = std::polar(1.0, tones[size_t(k)] * double(t));
}

void AmbientFrontEnd::set_prefix(int lag, double symbol) {
    d_prefix.reset();
    if (lag)
        d_prefix.emplace(lag, symbol, d_cycle.loads(), chains());
}

bool AmbientFrontEnd::push(const std::complex<float>* const* channels, std::int64_t tick,
                           double stretch) {
    const double last =
        (double(d_cycles) * d_cycle.period() + 2 * (d_cycle.guard + d_half)) * stretch;
    if (!(stretch > 0.99 && last + 2 <= length()))
        throw std::invalid_argument("the frame does not hold its cycles");
    for (Index chain = 0; chain < chains(); ++chain) {
        const auto extent =
            columns::widen(channels[chain], d_samples.col(chain).data(), length(), false);
        if (!(extent.peak < d_clip_level) || !std::isfinite(std::norm(extent.mean)))
            return false;
    }
    label(stretch);
    clean();
    for (size_t kind = 0; kind < d_middles.size(); ++kind)
        if (!d_middles[kind].empty())
            add_windows(kind, stretch);
    if (d_prefix)
        d_prefix->push(d_samples, d_labels, tick);
    return true;
}

std::vector<PairSums> AmbientFrontEnd::take() {
    auto all = d_prefix ? d_prefix->take() : std::vector<PairSums>();
    all.insert(all.begin(), std::exchange(d_windows, {d_cycle.loads(), 2 * d_half * chains()}));
    return all;
}

void AmbientFrontEnd::label(double stretch) {
    std::fill(d_labels.begin(), d_labels.end(), -1);
    const auto at = [&](double place, int guard) {
        return d_labels.begin() +
               std::clamp<long>(std::lround(place * stretch) + guard, 0, length());
    };
    for (int origin = -d_cycle.period(); origin < length(); origin += d_cycle.period())
        for (const auto& [start, stay, load] : d_cycle.stays)
            std::fill(at(origin + start, d_cycle.guard), at(origin + start + stay, -d_cycle.guard),
                      std::int8_t(load));
}

//! Take out the tones, and each load's mean, which is the oscillator's leakage.
void AmbientFrontEnd::clean() {
    for (Index chain = 0; chain < chains(); ++chain) {
        Complex* samples = d_samples.col(chain).data();
        // Entry 0 is for the guards.
        Vector means = Vector::Zero(d_cycle.loads() + 1);
        RealVector counts = RealVector::Constant(means.size(), 1e-9);
        const auto each_run = [&](auto visit) {
            for (auto run = d_labels.begin(), end = run; run != d_labels.end(); run = end) {
                end = std::find_if(run, d_labels.end(), [&](auto load) { return load != *run; });
                visit(*run + 1, Vector::Map(samples + (run - d_labels.begin()), end - run));
            }
        };
        each_run([&](int k, auto run) { means[k] += run.sum(), counts[k] += double(run.size()); });
        means.array() /= counts.array();
        each_run([&](int k, auto run) { run.array() -= means[k]; });
        for (Index k = 0; k < d_tones.cols(); ++k) {
            const Complex size = columns::dot(d_tones.col(k).data(), samples, length());
            columns::add_scaled(samples, -size / double(length()), d_tones.col(k).data(), length());
        }
    }
}

void AmbientFrontEnd::add_windows(size_t kind, double stretch) {
    const Index m = chains(), size = 2 * d_half * m;
    d_rows.resize(Index(d_middles[kind].size()) * d_cycles, size + powers);
    Index row = 0;
    for (int cycle = 0; cycle < d_cycles; ++cycle)
        for (const int place : d_middles[kind]) {
            const double exact = (double(cycle) * d_cycle.period() + place) * stretch;
            const auto middle = Index(std::lround(exact));
            const Index first[] = {std::max<Index>(middle - d_cycle.guard - d_half, 0),
                                   middle + d_cycle.guard};
            for (Index tap = 0, column = 0; tap < 2 * d_half; ++tap)
                for (Index chain = 0; chain < m; ++chain)
                    d_rows(row, column++) = d_samples(first[tap >= d_half] + tap % d_half, chain);
            const double fraction = exact - double(middle);
            d_rows.row(row++).tail(powers) << 1, fraction, fraction * fraction;
        }
    Matrix all = Matrix::Zero(size + powers, size + powers);
    columns::add_scatter(all.data(), 1, {d_rows.data(), row, all.cols(), row});
    Matrix steady = all.bottomRightCorner(powers, powers);
    steady.diagonal().array() += 1e-7 * double(row);
    const Matrix cross = all.topRightCorner(size, powers);
    d_windows.scatter[kind] +=
        all.topLeftCorner(size, size) - outer(product(cross, inverse(steady)), cross);
    for (double& sum : d_windows.weights[kind])
        sum += double(row);
}

} // namespace gr::antmatch
