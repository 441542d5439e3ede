// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/fit/antenna_model.h>

#include <vector>

namespace gr::antmatch {

/*!
 * A part of the switch that has no visible effect.
 *
 * The fit cannot notice this by itself: unchanged samples are what one particular antenna gives.
 */
struct Unmoved {
    int load = -1, other_load = -1; //!< two loads that look alike, or
    int port = -1;                  //!< a port whose own load makes no difference
    double limit = 0;               //!< the share of the power that an unseen change could have
};

//! Phase differences between the loads that are no sign of movement, as variances.
struct PhaseDoubt {
    double each_frame = 0; //!< new in each frame
    double of_mean = 0;    //!< what remains in the mean of all frames
};

std::vector<Unmoved> find_unmoved(const AntennaModel& model, const dense::Matrix& covariance,
                                  const dense::Spectrum& free, dense::Index rank, double snapshots,
                                  double noise_terms, PhaseDoubt doubt);

} // namespace gr::antmatch
