// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/fit/antenna_fit.h>

#include <map>
#include <string>

namespace gr::antmatch {

//! One standard deviation of an independent, circular complex error in the loads' networks.
struct LoadError {
    std::string cause;
    std::map<dense::Index, Load> changes; //!< of the loads that it touches
};

/*!
 * What errors in the loads do to a fit, to first order.
 *
 * They change A_l by D (dT + T E S dGamma) E, with E = (I - S Gamma)^-1. The fit takes up part of
 * the residual G x that this leaves, where x is real with unit covariance.
 */
class LoadEffect {
public:
    LoadEffect(const AntennaModel& model, const AntennaFit& fit, double snapshots,
               const std::vector<LoadError>& errors);

    //! That they add to the parameters, by cause.
    std::map<std::string, dense::RealMatrix> covariances() const;

    struct Explanation {
        double misfit; //!< by how much it falls, with the prior counted
        double prior;  //!< |x|^2 / 2
    };
    //! What comes of fitting x too.
    Explanation explain() const;

private:
    const AntennaFit& d_fit;
    const std::vector<LoadError>& d_errors;
    double d_snapshots;
    dense::Matrix d_residuals;
    dense::RealMatrix d_scores, d_shifts;
};

} // namespace gr::antmatch
