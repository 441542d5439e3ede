// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/fit/load_errors.h>
#include <gnuradio/antmatch/fit/switch_check.h>

namespace gr::antmatch {

/*!
 * A fit with its whole error, and the evidence for and against its validity.
 *
 * With the fit's Jacobian J over n snapshots, noise gives the parameters the covariance
 * C = (2 n J^H J)^-1. An error of gain that leaves the residual r moves them by 2 n C J^H r, and
 * what J cannot take up of r is expected as misfit.
 */
struct Assessment {
    Index rank = 0;       //!< directions of the channel that exceed the noise; 0 if no fit was made
    double strongest = 0; //!< signal to noise in the strongest of them

    Antenna antenna;
    dense::Matrix response; //!< the channel under each load, over that under the first
    //! The covariance of S's real parameters, by cause: "noise", "phase-noise", the front end's,
    //! and "motion" if the antenna has moved within the window.
    std::map<std::string, dense::RealMatrix> errors;
    //! The same for what is only allowed for: the loads' errors, and the unseen ones.
    std::map<std::string, dense::RealMatrix> load_errors;
    bool signs_known = true, ambiguous = false;
    bool fits = true;      //!< false if the data clearly contradict the model
    bool strained = false; //!< the misfit is more than noise explains, even if it is tolerated
    std::vector<Unmoved> unmoved;
    FitCoordinates coordinates;
};

Assessment assess(const Moments& moments, const std::vector<Load>& loads, bool unknown_chains,
                  const std::vector<LoadError>& load_errors = {}, bool signs_known = false);

//! The same for the vectors `map` v, whose rows each take one entry of v, less any stray signal.
Assessment assess_mapped(Moments moments, const dense::Matrix& map, const std::vector<Load>& loads,
                         bool unknown_chains, const std::vector<LoadError>& load_errors,
                         bool signs_known = false);

} // namespace gr::antmatch
