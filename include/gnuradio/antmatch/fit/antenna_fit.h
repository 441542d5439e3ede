// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/fit/antenna_model.h>

namespace gr::antmatch {

struct AntennaFit {
    Antenna antenna;
    Linearisation at;
    dense::RealMatrix covariance = {}; //!< of the real parameters, from the noise alone
    double misfit = 0;                 //!< log-likelihood lost against a free signal subspace
    bool signs_known = true;           //!< false if the mutual terms of a port may be negated
    bool ambiguous = false;            //!< a distinctly different antenna fits as well
};

/*!
 * Fit a symmetric, passive antenna by maximum likelihood, starting from the closed form.
 *
 * `covariance` is the whitened mean of v v^H over `snapshots`, and `free` is its spectrum. With
 * `phases_given`, the receive channels' phases are within a quarter turn of 0, which settles the
 * signs of the mutual terms.
 */
AntennaFit fit_antenna(const AntennaModel& model, const dense::Matrix& covariance,
                       const dense::Spectrum& free, double snapshots, Index rank,
                       bool phases_given = false);

//! The covariance of the scattering matrix's real parameters alone.
dense::RealMatrix scattering_covariance(const AntennaModel& model, const dense::RealMatrix& all);

} // namespace gr::antmatch
