// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/search.h>

#include <gnuradio/antmatch/sync/profile.h>

#include "kernels/vector.h"

#include <algorithm>
#include <cmath>

namespace gr::antmatch::sync {

namespace {

constexpr float memory = 1 - 1.0f / 12;
constexpr double false_candidates = 1e-4; // a period
constexpr int lanes = 8;
constexpr int coarse = 3; // grid steps between the carriers searched

struct Sums {
    double count, sum, squares;
};

// The values are taken about `centre`, which spares the variance a cancellation.
ANTMATCH_VECTORISED Sums masked_sums(const float* values, const float* mask, int count,
                                     float centre) {
    float counts[lanes] = {}, sums[lanes] = {}, squares[lanes] = {};
    const auto add = [&](int lane, int i) {
        const float value = (values[i] - centre) * mask[i];
        counts[lane] += mask[i];
        sums[lane] += value;
        squares[lane] += value * value;
    };
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        for (int lane = 0; lane < lanes; ++lane)
            add(lane, i + lane);
    for (; i < count; ++i)
        add(0, i);
    Sums result{};
    for (int lane = 0; lane < lanes; ++lane)
        result = {result.count + counts[lane], result.sum + sums[lane],
                  result.squares + squares[lane]};
    return result;
}

// What a gamma variable exceeds with the chance exp(-evidence), in deviations (Wilson-Hilferty).
double gamma_limit(double shape, double evidence) {
    const double normal = std::sqrt(2 * evidence - std::log(4 * 3.1416 * evidence));
    const double root = 1 - 1 / (9 * shape) + normal / (3 * std::sqrt(shape));
    return std::sqrt(shape) * (root * root * root - 1);
}

} // namespace

Search::Search(const Format& format, Correlator& correlator)
    : d_format(format), d_correlator(correlator), d_slipping(format.period * max_drift > 0.25),
      d_cell(int(std::ceil(format.period * max_drift))),
      d_match(correlator.hop() + format.length()), d_other(correlator.hop()),
      d_profile(correlator.hop() + 1), d_latest((format.period + d_cell - 1) / d_cell),
      d_fold(d_latest.size()), d_mask(d_latest.size(), 1.0f) {
    const int outermost = (format.carriers() + coarse / 2) / coarse;
    for (int i = -outermost; i <= outermost; ++i)
        d_filters.push_back(correlator.filter(i * coarse));
}

void Search::restart(Tick from) {
    d_next = d_origin = from;
    d_held = d_phase = 0;
    d_weight = d_weight_squares = 0;
    std::fill(d_latest.begin(), d_latest.end(), 0.0f);
    std::fill(d_fold.begin(), d_fold.end(), 0.0f);
}

Span Search::span() const { return {d_next, d_next + d_correlator.hop() + d_format.slot() - 1}; }

std::optional<Tick> Search::take(Channels channels) {
    const int hop = d_correlator.hop();
    float* match = &d_match[d_held];
    d_correlator.load(channels, 0, hop);
    d_correlator.apply(*d_filters[0], match);
    for (std::size_t i = 1; i < d_filters.size(); ++i) {
        d_correlator.apply(*d_filters[i], d_other.data());
        for (int lag = 0; lag < hop; ++lag)
            match[lag] = std::max(match[lag], d_other[lag]);
    }
    d_next += hop;
    d_held += hop;

    const int starts = d_held - (d_format.length() - d_format.slot()) - 1;
    if (starts <= 0)
        return {};
    // A delay of half a sample splits the peak, so adjacent lags are added.
    frame_profile(d_format, d_match.data(), starts + 1, d_profile.data());
    for (int i = 0; i < starts; ++i)
        d_profile[i] = 0.5f * (d_profile[i] + d_profile[i + 1]);
    std::copy(&d_match[starts], &d_match[d_held], d_match.begin());
    d_held -= starts;

    for (int done = 0; done < starts;) {
        const int count = int(std::min<Tick>(starts - done, d_format.period - d_phase));
        fold(&d_profile[done], count);
        done += count;
        if (d_phase == d_format.period) {
            if (const auto candidate = judge())
                return candidate;
            d_origin += d_format.period;
            d_phase = 0;
        }
    }
    return {};
}

void Search::fold(const float* profile, int count) {
    if (d_cell == 1) {
        std::copy_n(profile, count, &d_latest[d_phase]);
    } else {
        int cell = d_phase / d_cell, filled = d_phase % d_cell;
        for (int i = 0; i < count; ++cell, filled = 0) {
            float best = filled ? d_latest[cell] : 0.0f;
            for (const int end = std::min(count, i + d_cell - filled); i < end; ++i)
                best = std::max(best, profile[i]);
            d_latest[cell] = best;
        }
    }
    d_phase += count;
}

std::optional<Tick> Search::judge() {
    const int cells = int(d_fold.size());
    if (d_slipping) {
        d_latest[0] += memory * std::max({d_fold[cells - 1], d_fold[0], d_fold[1]});
        d_latest[cells - 1] += memory * std::max({d_fold[cells - 2], d_fold[cells - 1], d_fold[0]});
        for (int i = 1; i < cells - 1; ++i)
            d_latest[i] += memory * std::max(d_fold[i], std::max(d_fold[i - 1], d_fold[i + 1]));
    } else {
        for (int i = 0; i < cells; ++i)
            d_latest[i] += memory * d_fold[i];
    }
    d_fold.swap(d_latest);
    d_weight = 1 + memory * d_weight;
    d_weight_squares = 1 + memory * memory * d_weight_squares;

    const int best = int(std::max_element(d_fold.begin(), d_fold.end()) - d_fold.begin());
    const double chance = d_format.chance() * d_weight;
    mask_peaks(best, 0);
    const Sums rest = masked_sums(d_fold.data(), d_mask.data(), cells, float(chance));
    mask_peaks(best, 1);
    const double offset = rest.count >= 8 ? rest.sum / rest.count : 0;
    const double measured = rest.count >= 8 ? rest.squares / rest.count - offset * offset : 0;
    const double mean = std::clamp((chance + offset) / d_weight, 1e-6, 0.99);
    const double excess = d_fold[best] / d_weight - mean;

    // The spread is measured because a payload that repeats does not average out. It lies between
    // that of noise over all the periods and that of one period's payload.
    const double periods = d_weight * d_weight / d_weight_squares;
    const double terms = d_format.rank() * d_format.slots();
    const double most = mean * mean * (1 - mean) / terms;
    const double least = most / (periods * d_format.antennas * (d_slipping ? 8 : 2));
    const double variance = std::clamp(measured / (d_weight * d_weight), least, most);
    const double shape =
        std::min(mean * mean / variance, d_slipping ? 4 * periods : terms * periods);
    const double limit = gamma_limit(shape, std::log(cells / false_candidates));
    const bool fills = periods > 3 && excess > filled_share * (1 - mean);
    if (excess > limit * std::sqrt(variance) || fills)
        return d_origin + Tick(best) * d_cell + d_cell / 2;
    return {};
}

// Every whole slot from the best cell has a side peak, and each has the channel's echoes.
void Search::mask_peaks(int best, float value) {
    const int cells = int(d_mask.size());
    const int radius = d_format.spread() / d_cell + (d_slipping ? 2 : 0);
    const int count = std::min(2 * radius + 1, cells);
    for (int slot = 1 - d_format.slots(); slot < d_format.slots(); ++slot) {
        const int first =
            ((best + slot * d_format.slot() / d_cell - radius) % cells + cells) % cells;
        const int head = std::min(count, cells - first);
        std::fill_n(&d_mask[first], head, value);
        std::fill_n(d_mask.begin(), count - head, value);
    }
}

} // namespace gr::antmatch::sync
