// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/sync/verifier.h>

#include <algorithm>
#include <cmath>

namespace gr::antmatch::sync {

namespace {

constexpr double needed_evidence = 16;
constexpr std::size_t max_trials = 9, max_lines = 256;
// After so many frames, a tie with a ghost or between equally good slots is broken.
constexpr int tie_frames = 12;
constexpr int empty_slot_frames = 8;

int nearest(double value) { return int(std::floor(value + 0.5)); }

// The distance from `value` to the nearest multiple of `modulus`.
Tick distance(Tick value, Tick modulus) {
    const Tick rest = std::abs(value) % modulus;
    return std::min(rest, modulus - rest);
}

template <typename T, typename Score>
void keep_best(std::vector<T>& items, std::size_t count, Score score) {
    std::stable_sort(items.begin(), items.end(),
                     [&](const T& a, const T& b) { return score(a) > score(b); });
    items.erase(items.begin() + std::min(count, items.size()), items.end());
}

} // namespace

int Verifier::Line::lag(int frame) const { return start + nearest(drift * frame); }

Verifier::Verifier(const Format& format, Correlator& correlator, int resolution, bool any_slot)
    : d_format(format), d_correlator(correlator), d_any_slot(any_slot),
      d_patience(int(std::clamp<Tick>((1 << 22) / format.period, 12, 64))),
      d_radius(int(std::min<Tick>(format.length() - format.slot(), format.period / 2)) +
               format.slot() / 2 + 3 * resolution),
      d_centre(std::max(d_radius, format.length()) + format.slot() / 2 + 2 * format.spread() +
               int(std::ceil(d_patience * format.period * max_drift)) + 1),
      d_lags(2 * d_centre + format.length() - format.slot() + 1), d_starts(2 * d_centre + 1) {}

void Verifier::restart(Tick candidate, Tick earliest) {
    d_begin = candidate + d_format.period - d_centre;
    while (d_begin < earliest)
        d_begin += d_format.period;
    d_frames = 0;
    d_background = {};
    d_borders = d_format.back_to_back() ? std::make_unique<Borders>(d_format) : nullptr;
}

Verifier::Verdict Verifier::take(Channels channels) {
    if (d_frames++ == 0) {
        choose_trials(channels);
        choose_lines();
    } else {
        for (Trial& trial : d_trials)
            observe(channels, trial);
    }
    d_begin += d_format.period;
    const double luck = std::log(fit_lines());
    const Line& line =
        *std::max_element(d_lines.begin(), d_lines.end(),
                          [](const Line& a, const Line& b) { return a.score < b.score; });
    const Trial& trial = d_trials[line.trial];
    d_background.add(trial.matches.back().data(), d_lags);

    const std::vector<float> match = average(line);
    std::vector<float> profile(d_starts);
    frame_profile(d_format, match.data(), d_starts, profile.data());
    const int peak = line.start + (profile[line.start + 1] > profile[line.start]);
    // The border test must number the slots alike in every frame, wherever the best line is.
    const int to_centre = nearest(double(d_centre - peak) / d_format.slot());
    if (d_borders)
        d_borders->add(d_correlator, channels,
                       peak + line.lag(d_frames - 1) - line.start + to_centre * d_format.slot(),
                       *trial.filter);

    const bool last = d_frames >= d_patience;
    const double evidence =
        d_background.peak_evidence(d_format, &profile[peak], d_frames * d_format.slots()) - luck;
    if (evidence < needed_evidence || may_be_payload(trial, match, &profile[peak], peak, luck)) {
        const bool hopeless = d_frames >= 4 && evidence < 0.4 * (d_frames - 6);
        return hopeless || last ? Verdict::rejected : Verdict::pending;
    }
    const bool needs_drift = d_frames < 2 && d_format.period * max_drift > 0.5;
    if (needs_drift || (d_frames < tie_frames && !beats_ghosts(line)))
        return Verdict::pending;

    int shift = 0;
    bool found = find_first_slot(match, peak, shift);
    if (!found && d_borders) {
        const Borders::Guess guess = d_borders->guess();
        const bool waited = last || (d_frames >= tie_frames &&
                                     d_frames * d_format.rank() >= d_format.antennas + tie_frames);
        shift = to_centre + guess.slot;
        found = guess.sure || (d_any_slot && waited);
    }
    if (!found)
        return last ? Verdict::ambiguous : Verdict::pending;
    settle(line, profile.data(), peak, shift);
    return Verdict::confirmed;
}

void Verifier::observe(Channels channels, Trial& trial) {
    float* match = trial.matches.emplace_back(d_lags).data();
    d_correlator.scan(channels, d_lags, *trial.filter, match);
    frame_profile(d_format, match, d_starts, trial.profiles.emplace_back(d_starts).data());
}

void Verifier::choose_trials(Channels channels) {
    d_trials.clear();
    for (int carrier = -d_format.carriers(); carrier <= d_format.carriers(); ++carrier) {
        d_trials.push_back({carrier, d_correlator.filter(carrier), {}, {}});
        observe(channels, d_trials.back());
        if (d_trials.size() > max_trials)
            keep_best(d_trials, max_trials, [](const Trial& trial) {
                return *std::max_element(trial.profiles[0].begin(), trial.profiles[0].end());
            });
    }
}

// Where drift multiplies the lines, only those that start well are followed.
void Verifier::choose_lines() {
    d_lines.clear();
    for (int trial = 0; trial < int(d_trials.size()); ++trial) {
        const std::vector<float>& profile = d_trials[trial].profiles[0];
        for (int start = d_centre - d_radius; start <= d_centre + d_radius; ++start)
            d_lines.push_back({trial, start, 0, profile[start] + profile[start + 1]});
    }
    if (d_format.period * max_drift > 0.25)
        keep_best(d_lines, max_lines, [](const Line& line) { return line.score; });
}

// Gives each line its best drift, and returns how many combinations were tried.
double Verifier::fit_lines() {
    const int steps = int((d_frames - 1) * d_format.period * max_drift + 0.5);
    for (Line& line : d_lines)
        line.score = -1;
    std::vector<int> slips(d_frames);
    for (int i = 0; i <= 2 * steps; ++i) {
        const int slip = i % 2 ? (i + 1) / 2 : -i / 2; // the smaller drift wins a tie
        const double drift = double(slip) / std::max(d_frames - 1, 1);
        for (int frame = 0; frame < d_frames; ++frame)
            slips[frame] = nearest(drift * frame);
        for (Line& line : d_lines) {
            float sum = 0;
            for (int frame = 0; frame < d_frames; ++frame) {
                const float* at = &d_trials[line.trial].profiles[frame][line.start + slips[frame]];
                sum += at[0] + at[1];
            }
            if (const double score = sum / (2 * d_frames); score > line.score)
                line = {line.trial, line.start, drift, score};
        }
    }
    return (2.0 * steps + 1) * (2 * d_radius + 1) * (2 * d_format.carriers() + 1);
}

// The mean match of all frames, with the line's drift taken out.
std::vector<float> Verifier::average(const Line& line) const {
    std::vector<float> mean(d_lags);
    for (int frame = 0; frame < d_frames; ++frame) {
        const std::vector<float>& match = d_trials[line.trial].matches[frame];
        const int slip = line.lag(frame) - line.start;
        for (int lag = 0; lag < d_lags; ++lag)
            mean[lag] += match[std::clamp(lag + slip, 0, d_lags - 1)] / float(d_frames);
    }
    return mean;
}

// A payload that repeats every period keeps its chance peaks. Then more frames add no evidence,
// which shows in that the rest of the profile does not average out either.
bool Verifier::may_be_payload(const Trial& trial, const std::vector<float>& match, const float* top,
                              int peak, double luck) const {
    const double floor = d_background.mean();
    if ((top[0] + std::max(top[-1], top[1])) / 2 - floor > filled_share * (1 - floor))
        return false;
    double latest = 1e-12, averaged = 1e-12;
    for (int lag = 0; lag < d_lags; ++lag) {
        if (distance(lag - peak, d_format.slot()) > d_format.spread()) {
            latest += std::pow(trial.matches.back()[lag] - floor, 2);
            averaged += std::pow(match[lag] - floor, 2);
        }
    }
    const double frames = std::clamp<double>(latest / averaged, 1, d_frames);
    return d_background.peak_evidence(d_format, top, frames * d_format.slots()) - luck <
           0.6 * needed_evidence;
}

bool Verifier::beats_ghosts(const Line& best) const {
    const double variance = d_background.variance(d_format, true) / (d_frames * d_format.slots());
    for (const Line& line : d_lines) {
        const int apart = line.start - best.start;
        const bool same_paths =
            distance(apart, d_format.slot()) <= d_format.spread() ||
            distance(std::abs(apart) - d_format.period, d_format.slot()) <= d_format.spread();
        const int carriers = std::abs(d_trials[line.trial].carrier - d_trials[best.trial].carrier);
        if ((!same_paths || carriers > 2) && best.score - line.score < 4 * std::sqrt(variance))
            return false;
    }
    return true;
}

// Fits each alignment by least squares: slots of one load match equally well, and nothing matches
// outside the frame. Returns whether the best one, `shift` slots from `peak`, is clearly so.
bool Verifier::find_first_slot(const std::vector<float>& match, int peak, int& shift) const {
    const int slots = d_format.slots(), slot = d_format.slot();
    const double floor = d_background.mean();
    const auto excess = [&](int lag) { return lag >= 0 && lag < d_lags ? match[lag] - floor : 0; };
    const auto along_slots = [&](int lag) {
        double sum = 0;
        for (int s = 0; s < slots; ++s)
            sum += excess(lag + s * slot);
        return sum;
    };
    std::vector<int> paths;
    for (int lag = peak - d_format.spread(); lag <= peak + d_format.spread(); ++lag)
        if (std::abs(lag - peak) <= d_format.width || along_slots(lag) > 0.4 * along_slots(peak))
            paths.push_back(lag);

    std::vector<double> scores(2 * slots - 1);
    for (int i = 0; i < 2 * slots - 1; ++i) {
        for (int lag : paths) {
            std::vector<double> sums(slots), counts(slots);
            for (int s = 0; s < slots; ++s) {
                sums[d_format.slot_loads[s]] += excess(lag + (i + 1 - slots + s) * slot);
                counts[d_format.slot_loads[s]] += 1;
            }
            for (int load = 0; load < slots; ++load)
                scores[i] += sums[load] > 0 ? sums[load] * sums[load] / counts[load] : 0;
        }
    }
    const int best = int(std::max_element(scores.begin(), scores.end()) - scores.begin());
    shift = best + 1 - slots;

    // A wrong alignment has an empty slot. So may the right one, if a probe is open, but in a few
    // frames it is as likely that interference has blotted out the slots that would tell.
    std::vector<double> strengths(slots);
    for (int s = 0; s < slots; ++s)
        for (int lag : paths)
            strengths[s] += excess(lag + (shift + s) * slot);
    const auto [weakest, strongest] = std::minmax_element(strengths.begin(), strengths.end());
    if (*weakest < 0.3 * *strongest && d_frames < empty_slot_frames)
        return false;

    // Back to back the rivals are as strong as the best, and sidelobes tip the scales for good.
    const double noise = d_background.variance(d_format, false) * d_format.width / d_frames;
    const double margin =
        d_format.back_to_back() ? 0.15 * scores[best] + 8 * std::sqrt(noise * scores[best]) : 0;
    for (int i = 0; i < 2 * slots - 1; ++i) {
        const bool same_frame = distance((i - best) * slot, d_format.period) < slot / 2 &&
                                distance((i - best) * slot, d_format.period) <= d_format.spread();
        if (!same_frame && scores[best] - scores[i] < margin + (40 + 2.0 * paths.size()) * noise)
            return false;
    }
    return true;
}

// The line is only good to a lag, so it is refined by regression on each frame's own peak.
void Verifier::settle(const Line& line, const float* profile, int peak, int shift) {
    const double floor = d_background.mean();
    double weights = 0, moment = 0, inertia = 1 / std::pow(d_format.period * usual_drift, 2);
    double sum = 0, product = 0;
    for (int frame = 0; frame < d_frames; ++frame) {
        const float* own = d_trials[line.trial].profiles[frame].data();
        const int at = line.lag(frame) + (own[line.lag(frame) + 1] > own[line.lag(frame)]);
        const double evidence = d_background.peak_evidence(d_format, own + at, d_format.slots());
        const double weight = 1 / timing_variance(d_format, evidence);
        const double lag = at + centre(d_format, own + at, floor) - peak,
                     time = frame + 1 - d_frames;
        weights += weight;
        moment += weight * time;
        inertia += weight * time * time;
        sum += weight * lag;
        product += weight * lag * time;
    }
    const double determinant = weights * inertia - moment * moment;
    d_fix.timing = {0,
                    d_begin - d_format.period + peak + shift * d_format.slot(),
                    (inertia * sum - moment * product) / determinant,
                    (weights * product - moment * sum) / determinant,
                    inertia / determinant,
                    -moment / determinant,
                    weights / determinant};
    d_fix.carrier = d_trials[line.trial].carrier;
    const double noise = d_background.variance(d_format, false) / (d_frames * d_format.slots());
    // Over so few frames the noise is still skewed.
    d_fix.lead = first_path(d_format, profile + peak, floor, 1.4 * std::sqrt(noise), 0);
}

} // namespace gr::antmatch::sync
