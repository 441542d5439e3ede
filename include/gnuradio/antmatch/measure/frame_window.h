// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/antmatch/measure/tally.h>

#include <deque>

namespace gr::antmatch {

//! The latest frames, in memory that does not grow with their number.
class FrameWindow {
public:
    //! Frames are added up in runs of `run`. A `length` of 0 keeps all of them.
    void resize(double length, double run);
    void clear();
    //! Returns true when the frame ends a run.
    bool add(Tally frame);

    double frames() const { return d_frames; }
    Tally total() const;
    //! The newest frames one by one, oldest first.
    const std::deque<Tally>& latest() const { return d_latest; }

    //! The coordinates in which to look for a step, from the latest fit.
    struct Reference {
        dense::Matrix signal; //!< signal^H v is the source wave
        dense::Matrix rest;   //!< rest^H v is what the fit does not explain, whitened
        int groups = 0;       //!< tap groups in use; 0 before the first fit
        double jitter = 0;    //!< relative variance of the loads' phases from frame to frame
    };
    void set_reference(Reference reference) { d_reference = std::move(reference); }
    //! Whether the newer runs and the older ones show different antennas.
    bool has_step() const;

private:
    void trim();

    double d_length = 0, d_run = 1, d_frames = 0;
    size_t d_closed_runs = 0;
    Tally d_open;
    std::deque<Tally> d_runs, d_latest;
    Reference d_reference;
};

} // namespace gr::antmatch
