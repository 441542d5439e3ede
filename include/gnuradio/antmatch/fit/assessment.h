// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/fit/antenna_fit.h>
#include <gnuradio/antmatch/fit/switch_check.h>
#include <gnuradio/antmatch/measure/frame_window.h>
#include <gnuradio/antmatch/measure/schedule.h>
#include <gnuradio/antmatch/measure/window_statistics.h>

namespace gr::antmatch {

//! A fit with its whole error, and the evidence for and against believing it.
struct Assessment {
    WindowStatistics statistics;
    dense::Index rank = 0; //!< directions of the channel that stand clear of noise; 0: no fit
    double strongest = 0;  //!< signal to noise in the strongest of them
    Antenna antenna;
    dense::Matrix response; //!< the channel under each load, over that under the first
    dense::RealMatrix s_covariance;
    bool signs_known = true, ambiguous = false;
    bool fits = true;         //!< false if the data clearly contradict the model
    double carrier_share = 0; //!< of the error's variance, from an uncertain carrier offset
    double tilt_share = 0;    //!< the same, from slots of one load that differ
    std::vector<Unmoved> unmoved;
    FrameWindow::Reference reference;
};

Assessment assess(const Tally& total, const std::deque<Tally>& latest, const Schedule& schedule,
                  const std::vector<Load>& loads, bool unknown_chains);

} // namespace gr::antmatch
