// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/sync_format.h>

#include <map>
#include <memory>
#include <volk/volk_alloc.hh>

struct fftwf_plan_s;

namespace gr::antmatch::sync {

//! An orthonormal basis of one slot's training at one carrier offset, orthogonal to DC.
struct Filter {
    std::vector<Sample> basis;    //!< rank rows of a slot's length
    volk::vector<Sample> spectra; //!< the rows, ready for fast convolution
};

/*!
 * Measures how well the samples from each lag on *match* one slot.
 *
 * The match is the share of an antenna's DC-free energy that lies in the training's subspace,
 * averaged over the antennas. It runs from 0 to 1 and depends on no level, gain or channel.
 * Silence matches as white noise does, and samples that are not finite count as zero.
 */
class Correlator {
public:
    //! `format` must outlive the correlator.
    explicit Correlator(const Format& format);
    ~Correlator();
    Correlator(const Correlator&) = delete;
    Correlator& operator=(const Correlator&) = delete;

    //! The filter for a carrier offset of so many grid steps.
    std::shared_ptr<const Filter> filter(int carrier);

    //! The most lags that one load() takes.
    int hop() const { return d_size - d_format.slot() + 1; }
    //! Take the lags + slot - 1 samples from `offset` on.
    void load(Channels channels, int offset, int lags);
    //! Write the match at each loaded lag.
    void apply(const Filter& filter, float* match);
    //! Both steps, for any number of lags.
    void scan(Channels channels, int lags, const Filter& filter, float* match);

    //! Write one antenna's slot at `samples` in the filter's basis, and return its DC-free energy.
    double despread(const Sample* samples, const Filter& filter,
                    std::complex<double>* coordinates) const;
    //! The match at a single lag.
    double match(Channels channels, int offset, const Filter& filter) const;

private:
    const Format& d_format;
    int d_size;
    int d_lags = 0;
    volk::vector<Sample> d_time, d_product, d_spectra;
    volk::vector<float> d_weights, d_silent, d_power, d_scratch;
    fftwf_plan_s *d_forward, *d_inverse;
    std::map<int, std::shared_ptr<const Filter>> d_filters;
};

} // namespace gr::antmatch::sync
