// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync/format.h>

// A profile is the match (see Correlator) as a function of the lag.
namespace gr::antmatch::sync {

//! A very short training cannot stand out from its own sidelobes, but it fills its slots: two
//! adjacent lags rise by more than this share of the way from chance to 1.
constexpr double filled_share = 0.3;

//! What the match is like where there is no training: a Beta variable.
class Background {
public:
    //! Take in a profile. Peaks in it only make the tests below stricter.
    void add(const float* match, int lags);

    double mean() const;
    //! The variance at one lag, or of the mean of two adjacent lags.
    double variance(const Format& format, bool pair) const;
    //! -ln of the chance that the mean of `terms` independent matches reaches `value`.
    double evidence(const Format& format, double value, double terms, bool pair) const;
    //! The same for a peak at `at` of a profile averaged over `terms`, alone or with a neighbour.
    double peak_evidence(const Format& format, const float* at, double terms) const;

private:
    double d_count = 0, d_sum = 0, d_squares = 0, d_products = 0;
};

//! Write the mean over the slots, for frames that start at each of `starts` lags.
void frame_profile(const Format& format, const float* match, int starts, float* profile);

//! The offset from `peak` of the centre of its excess over `floor`.
double centre(const Format& format, const float* peak, double floor);

//! The variance of centre() for one frame's peak, given its evidence.
double timing_variance(const Format& format, double evidence);

//! How far before `peak` the first significant path lies. `noise` is the profile's deviation, and
//! the path at `known` is kept on weaker grounds.
int first_path(const Format& format, const float* peak, double floor, double noise, int known);

} // namespace gr::antmatch::sync
