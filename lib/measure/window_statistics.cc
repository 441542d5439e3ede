// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/measure/window_statistics.h>

#include <algorithm>

namespace gr::antmatch {

using namespace dense;

WindowStatistics window_statistics(const Tally& total, const Schedule& schedule) {
    const Index m = total.noise.size(), size = total.scatter[0].rows();
    WindowStatistics result;
    result.noise = (total.noise / total.frames).replicate(schedule.loads(), 1);
    result.noise.array() /= by_entry(schedule.counts, m).array();
    // Behind a matched filter the noise is denser in the training's band than outside it.
    const bool coloured =
        total.band_terms > 0 && total.band_noise > chi_square_limit(total.band_terms, 3.5);
    if (coloured)
        result.noise *= total.band_noise / total.band_terms;

    // Weak tap groups would only dilute the covariance: take those that add information.
    double best = 0, main_signal = 0, near_signal = 0;
    for (int groups = 1; groups <= (schedule.repeats() && !coloured ? 3 : 2); ++groups) {
        const double snapshots = total.snapshots_of(groups);
        const double signal =
            total.scatter_of(groups).diagonal().real().cwiseQuotient(result.noise).sum() -
            snapshots * double(size);
        const double snr = std::max(signal, 0.0) / (snapshots * double(m));
        const double information = snapshots * snr * snr / (1 + snr);
        if (information > 1.1 * best) {
            best = information;
            result.groups = groups;
        }
        (groups == 1 ? main_signal : near_signal) = signal - main_signal;
    }

    result.first_load = total.scatter_of(result.groups).topLeftCorner(m, m);
    result.first_load.diagonal() -= total.snapshots_of(result.groups) * result.noise.head(m);
    result.first_load /= total.frames;

    const double weight = std::max(total.weight, 1e-9);
    const double remainder = total.error / weight;
    const double scatter = total.error_error - 2 * remainder * total.error_weight +
                           remainder * remainder * total.weight_weight;
    result.carrier = total.carrier / total.frames + (total.weight > 0 ? remainder : 0);
    result.carrier_variance = std::max(0.5 / weight, scatter / (weight * weight) * total.frames /
                                                         std::max(total.frames - 1, 1.0));
    // Within one block, other paths pass for a phase slope, and alike in every frame.
    if (!schedule.repeats()) {
        const double paths = near_signal - 3 * std::sqrt(total.snapshots[1] * double(size));
        result.carrier_variance +=
            std::max(paths, 0.0) / weight * total.frames / total.snapshots[2];
    }

    // An offset that cannot be told from none usually is none, from a shared oscillator. Taking it
    // so spares the estimate that noise, and what was measured still counts towards the error.
    double correction = total.weight > 0 ? remainder : 0;
    if (!schedule.repeats() && std::pow(result.carrier, 2) < 12 * result.carrier_variance) {
        correction -= result.carrier;
        result.carrier_variance += std::pow(result.carrier, 2);
    }
    const Vector turn = (Complex(0, -correction) * by_entry(schedule.centres, m)).array().exp();
    result.snapshots = total.snapshots_of(result.groups);
    result.covariance = turn.asDiagonal() * total.scatter_of(result.groups) *
                        turn.conjugate().asDiagonal() / result.snapshots;
    return result;
}

} // namespace gr::antmatch
