// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/measure/schedule.h>
#include <gnuradio/antmatch/measure/tally.h>

namespace gr::antmatch {

//! A window's covariance, with the carrier offset removed and the best tap groups chosen.
struct WindowStatistics {
    dense::Matrix covariance;
    double snapshots = 0;
    int groups = 1;
    dense::RealVector noise;  //!< of each entry of v
    dense::Matrix first_load; //!< the signal's scatter in one block under the first load
    double carrier = 0, carrier_variance = 0;
};

WindowStatistics window_statistics(const Tally& total, const Schedule& schedule);

} // namespace gr::antmatch
