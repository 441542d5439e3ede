// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/fit/assessment.h>
#include <gnuradio/antmatch/fit/band_model.h>
#include <gnuradio/antmatch/fit/propagation.h>
#include <gnuradio/antmatch/measure/training_front_end.h>
#include <gnuradio/antmatch/numeric/simd.h>

namespace {

using namespace gr::antmatch;
using namespace gr::antmatch::bindings;
using namespace dense;

constexpr int samples_in_a_cache_line = 8;

//! The loads at one point of a (..., L, 2, M, M) array. AntennaModel refuses fewer than two.
std::vector<Load> loads_at(const Array<Complex>& packed, Index point = 0) {
    const Index count = packed.shape(packed.ndim() - 4);
    std::vector<Load> loads;
    for (Index k = point * count; k < (point + 1) * count; ++k)
        loads.push_back({matrix_at(packed, 2 * k), matrix_at(packed, 2 * k + 1)});
    return loads;
}

auto fit_stack(py::handle covariance, double snapshots, py::handle loads, py::handle noise,
               bool unknown_chains) {
    const auto packed = square_array(loads, "loads", {any, 2, any, any});
    const Index m = packed.shape(2), size = m * packed.shape(0);
    const auto stack = finite_array<Complex>(covariance, "covariance", {any, size, size});
    const auto variances = finite_array<Complex>(noise, "noise", {size});
    require(snapshots > 0 && std::isfinite(snapshots), "snapshots must be positive");
    const AntennaModel model(loads_at(packed), Vector::Map(variances.data(), size).asDiagonal(),
                             unknown_chains);

    const py::gil_scoped_release release;
    std::vector<std::tuple<Matrix, RealMatrix, Vector>> fits;
    for (Index t = 0; t < stack.shape(0); ++t) {
        const auto white = model.whiten(matrix_at(stack, t));
        const AntennaFit fit = fit_antenna(model, white, spectrum(white), snapshots, m);
        fits.emplace_back(fit.antenna.s, scattering_covariance(model, fit.covariance),
                          fit.antenna.log_gains.array().exp());
    }
    return fits;
}

void add_error(Moments& moments, const std::string& cause, const Vector& pattern, bool unseen) {
    if (pattern.size() != moments.covariance.rows())
        throw py::value_error("the pattern of '" + cause + "' does not fit the covariance");
    (unseen ? moments.unseen_errors : moments.steady_errors).emplace_back(cause, pattern);
}

Moments make_moments(py::handle covariance, double snapshots, py::handle noise, double noise_terms,
                     const GainErrors& steady_errors) {
    const auto mean = square_array(covariance, "covariance", {any, any});
    const auto variances = square_array(noise, "noise", {mean.shape(0), any});
    require(snapshots > 0 && noise_terms > 0, "the counts must be positive");
    Moments moments{matrix_at(mean), snapshots, matrix_at(variances), noise_terms};
    for (const auto& [cause, pattern] : steady_errors)
        add_error(moments, cause, pattern, false);
    return moments;
}

//! Put another signal under the same gain errors. Its single stretches are not known.
Moments with_signal(Moments moments, py::handle covariance, double snapshots, py::handle noise,
                    double jitter_variance) {
    Moments other = make_moments(covariance, snapshots, noise, moments.noise_terms, {});
    require(other.covariance.rows() == moments.covariance.rows(),
            "the covariance does not fit the errors");
    moments.covariance = other.covariance;
    moments.noise = other.noise;
    moments.snapshots = snapshots;
    const double each = snapshots / moments.stretches;
    moments.latest = {{each * other.covariance, each}};
    moments.jitter_variance = std::max(moments.jitter_variance, jitter_variance);
    return moments;
}

//! The model and the whitened covariance at each point of a band.
struct BandModel {
    static BandModel make(py::handle covariances, double snapshots, py::handle noises,
                          const RealVector& floors, py::handle loads, bool unknown_chains) {
        const Index points = floors.size();
        require(points > 0, "there must be a point");
        const auto packed = square_array(loads, "loads", {points, any, 2, any, any});
        const Index size = packed.shape(1) * packed.shape(3);
        const auto covariance = square_array(covariances, "covariances", {points, size, size});
        const auto noise = square_array(noises, "noises", {points, size, size});
        const py::gil_scoped_release release;
        BandModel band{snapshots, floors, {}, {}};
        for (Index k = 0; k < points; ++k) {
            const auto& model =
                band.models.emplace_back(loads_at(packed, k), matrix_at(noise, k), unknown_chains);
            band.whitened.push_back(model.whiten(matrix_at(covariance, k)));
        }
        return band;
    }

    py::tuple linearise(py::handle s, const Vector& log_gains) const {
        const Index points = floors.size(), m = models[0].ports();
        const Index p = models[0].parameters(), size = whitened[0].rows();
        const auto antennas = square_array(s, "s", {points, m, m});
        require(log_gains.size() == m, "there must be a gain for each receive channel");
        Array<Complex> information({points, p, p}), score({points, p}),
            whitener({points, size, size});
        RealMatrix misfit(points, 2);
        {
            const py::gil_scoped_release release;
            for (Index k = 0; k < points; ++k) {
                const BandTerms terms =
                    linearise_point(models[k], whitened[k], snapshots, floors[k],
                                    {matrix_at(antennas, k), log_gains});
                store(information, k, terms.information);
                store(score, k, terms.score);
                store(whitener, k, models[k].whitener());
                misfit.row(k) << terms.misfit, terms.freedom;
            }
        }
        return py::make_tuple(information, score, misfit, whitener);
    }

    double snapshots;
    RealVector floors;
    std::vector<AntennaModel> models;
    std::vector<Matrix> whitened;
};

Array<Complex> least_rotations(py::handle sources, const Matrix& target) {
    const Index size = target.rows(), m = target.cols();
    require(m >= 1 && m <= size, "the target must have a column, and no more columns than rows");
    const auto stack = sample_array<Complex>(sources, "sources", {any, size, m});
    const Matrix to = product(target, orthonormaliser(target));
    Array<Complex> rotations({stack.shape(0), size, size});
    for (Index k = 0; k < stack.shape(0); ++k)
        store(rotations, k, least_rotation(matrix_at(stack, k), to));
    return rotations;
}

//! The hardware's errors, converted once for all the windows that are assessed under them.
struct LoadErrors {
    std::vector<LoadError> each;
    Index loads;
    Index ports = any; //!< until an error has shown it
};

//! A `circuit.sensitivity.Deviations`.
using Deviations = std::tuple<std::string, std::map<int, py::object>, bool>;

//! Take the changes of the loads `used`, which are numbered in that order.
LoadErrors read_load_errors(const std::vector<Deviations>& groups, const std::vector<int>& used) {
    LoadErrors errors{{}, Index(used.size())};
    for (const auto& [cause, changes, circular] : groups) {
        const size_t first = errors.each.size();
        for (size_t load = 0; load < used.size(); ++load) {
            if (!changes.count(used[load]))
                continue;
            const auto all =
                square_array(changes.at(used[load]), "the errors", {any, 3, errors.ports, any});
            const Index m = errors.ports = all.shape(2);
            errors.each.resize(std::max(errors.each.size(), first + size_t(all.shape(0))),
                               {cause, {}, circular});
            for (Index k = 0; k < all.shape(0); ++k)
                if (!Vector::Map(all.data(k), 3 * m * m).isZero(0))
                    errors.each[first + k].changes[load] = {matrix_at(all, 3 * k),
                                                            matrix_at(all, 3 * k + 1),
                                                            matrix_at(all, 3 * k + 2)};
        }
    }
    const auto idle = [](const LoadError& error) { return error.changes.empty(); };
    errors.each.erase(std::remove_if(errors.each.begin(), errors.each.end(), idle),
                      errors.each.end());
    return errors;
}

Assessment assess_packed(const Moments& moments, py::handle packed_loads, bool unknown_chains,
                         const std::optional<Matrix>& map, const LoadErrors& errors,
                         bool signs_known) {
    const auto packed = square_array(packed_loads, "loads", {any, 2, any, any});
    require(errors.ports == any ||
                (errors.ports == packed.shape(2) && errors.loads == packed.shape(0)),
            "the errors do not fit the loads");
    require(!map || map->cols() == moments.covariance.rows(),
            "the map does not fit the covariance");
    const std::vector<Load> loads = loads_at(packed);
    const py::gil_scoped_release release;
    return map ? assess_mapped(moments, *map, loads, unknown_chains, errors.each, signs_known)
               : assess(moments, loads, unknown_chains, errors.each, signs_known);
}

Array<double> product_errors(py::handle factors, py::handle covariances) {
    const auto l = sample_array<Complex>(factors, "z", {any, any, any});
    const Index points = l.shape(0), m = l.shape(1), size = m * (m + 1);
    const auto all = sample_array<double>(covariances, "the covariance", {any, points, size, size});
    require(l.shape(2) == m && m >= 1, "z must be square");
    Array<double> errors({all.shape(0), points, m, m});
    for (Index k = 0; k < points; ++k) {
        const Propagation propagation(matrix_at(l, k));
        for (Index part = 0; part < all.shape(0); ++part)
            store(errors, part * points + k,
                  propagation.errors(RealMatrix::Map(all.data(part, k), size, size)));
    }
    return errors;
}

Matrix positive_part(const Matrix& hermitian) {
    require(hermitian.rows() == hermitian.cols() && hermitian.size(), "the matrix must be square");
    return hermitian_power(hermitian, 1);
}

double carrier_offset(const Matrix& channels, const std::vector<int>& slot_loads, int slot_length) {
    require(!slot_loads.empty(), "there must be a slot");
    CarrierTracker tracker(slot_loads, slot_length);
    tracker.compare(channels);
    return tracker.offset();
}

TrainingFrontEnd make_front_end(py::handle pilots, int guard, int oversampling, bool dft,
                                const std::vector<int>& slot_loads, int rx_channels,
                                double max_carrier, double clip_level) {
    const Matrix block = matrix_at(finite_array<Complex>(pilots, "pilots", {any, any})).transpose();
    require(rx_channels >= 1 && std::isfinite(max_carrier) && clip_level > 0,
            "the channel count and clip_level must be positive, and max_carrier finite");
    return {Training{block, guard, oversampling, dft}, Schedule(slot_loads, guard + block.rows()),
            rx_channels, max_carrier, clip_level};
}

std::pair<size_t, bool> push(TrainingFrontEnd& front_end, const py::sequence& channels,
                             const std::vector<Index>& starts) {
    const auto arrays = channel_arrays(channels, front_end.rx_channels());
    for (const auto& array : arrays)
        for (const Index start : starts)
            require(start >= 0 && start <= array.size() - front_end.frame_length(),
                    "a frame must lie within the channels");
    const py::gil_scoped_release release;
    const auto steps = front_end.counts().steps;
    std::vector<const Sample*> frame(arrays.size());
    for (size_t taken = 0; taken < starts.size(); ++taken) {
        for (size_t channel = 0; channel < arrays.size(); ++channel)
            frame[channel] = arrays[channel].data() + starts[taken];
#ifdef __GNUC__
        // Another thread has written the samples, so the next frame's are fetched meanwhile.
        if (taken + 1 < starts.size())
            for (const auto& array : arrays)
                for (int k = 0; k < front_end.frame_length(); k += samples_in_a_cache_line)
                    __builtin_prefetch(array.data() + starts[taken + 1] + k, 0, 2);
#endif
        if (const bool due = front_end.push(frame.data()); due || front_end.counts().steps != steps)
            return {taken + 1, due};
    }
    return {starts.size(), false};
}

void select_samples(TrainingFrontEnd& front_end, int first, int count,
                    const std::vector<double>& spurs, const Vector& cubic, bool conjugate,
                    std::array<int, 3> grid, bool coarse) {
    front_end.select({first, count, spurs, cubic, conjugate, {grid[0], grid[1], grid[2]}, coarse});
}

void set_reference(TrainingFrontEnd& front_end, const WindowStatistics& window,
                   const Assessment& fit, py::handle rotations) {
    FitCoordinates coordinates = fit.coordinates;
    const Index size = window.covariance.rows();
    if (!rotations.is_none()) {
        const auto each = square_array(rotations, "rotations", {any, size, size});
        coordinates.rotations = Matrix::Map(each.data(), size * size, each.shape(0)).transpose();
    }
    if (fit.rank && coordinates.signal.rows() == size)
        front_end.set_reference(window, std::move(coordinates));
}

} // namespace

PYBIND11_MODULE(_estimation, module) {
    const py::call_guard<py::gil_scoped_release> no_gil;
    module.def("fit", &fit_stack);
    module.def("assess", &assess_packed);
    module.def("chi_square_limit", &chi_square_limit);
    module.def("vector_target", &simd::target);
    module.def("positive_part", &positive_part);
    module.def("product_errors", &product_errors);
    module.def("least_rotations", &least_rotations);
    module.def("carrier_offset", &carrier_offset);

    py::class_<Moments>(module, "Moments")
        .def(py::init(&make_moments), py::arg("covariance"), py::arg("snapshots"), py::arg("noise"),
             py::arg("noise_terms") = INFINITY, py::arg("steady_errors") = py::list())
        .def("add_error", &add_error)
        .def("with_signal", &with_signal)
        .def_readonly("covariance", &Moments::covariance)
        .def_readonly("snapshots", &Moments::snapshots)
        .def_readwrite("motion", &Moments::motion)
        .def_readonly("noise", &Moments::noise);
    py::class_<WindowStatistics, Moments>(module, "WindowStatistics")
        .def_readonly("noise_structure", &WindowStatistics::noise_structure)
        .def_readonly("chain_noise", &WindowStatistics::chain_noise)
        .def_readonly("first_load", &WindowStatistics::first_load)
        .def_readonly("carrier", &WindowStatistics::carrier)
        .def_readonly("carrier_error", &WindowStatistics::carrier_error)
        .def_readonly("bins", &WindowStatistics::bins)
        .def_readonly("bin_noise", &WindowStatistics::bin_noise)
        .def_readonly("bin_snapshots", &WindowStatistics::bin_snapshots);

    py::class_<BandModel>(module, "BandModel")
        .def(py::init(&BandModel::make))
        .def("linearise", &BandModel::linearise);

    py::class_<LoadErrors>(module, "LoadErrors").def(py::init(&read_load_errors));

    py::class_<Unmoved>(module, "Unmoved")
        .def_readonly("load", &Unmoved::load)
        .def_readonly("other_load", &Unmoved::other_load)
        .def_readonly("port", &Unmoved::port)
        .def_readonly("limit", &Unmoved::limit);

    py::class_<Assessment>(module, "Assessment")
        .def_readonly("rank", &Assessment::rank)
        .def_readonly("strongest", &Assessment::strongest)
        .def_property(
            "s", [](const Assessment& a) { return a.antenna.s; },
            [](Assessment& a, const Matrix& s) { a.antenna.s = s; })
        .def_property_readonly("jitter",
                               [](const Assessment& a) { return a.coordinates.jitter_variance; })
        .def_property_readonly("log_gains", [](const Assessment& a) { return a.antenna.log_gains; })
        .def_readonly("response", &Assessment::response)
        .def_readwrite("errors", &Assessment::errors)
        .def_readonly("load_errors", &Assessment::load_errors)
        .def_readonly("signs_known", &Assessment::signs_known)
        .def_readonly("ambiguous", &Assessment::ambiguous)
        .def_readonly("fits", &Assessment::fits)
        .def_readonly("strained", &Assessment::strained)
        .def_readwrite("unmoved", &Assessment::unmoved);

    using Counts = TrainingFrontEnd::Counts;
    py::class_<Counts>(module, "Counts")
        .def_readonly("clipped", &Counts::clipped)
        .def_readonly("disturbed", &Counts::disturbed)
        .def_readonly("missed_switching", &Counts::missed_switching)
        .def_readonly("dropped_in_a_row", &Counts::dropped_in_a_row)
        .def_readonly("carrier_slips", &Counts::carrier_slips)
        .def_readonly("steps", &Counts::steps);

    py::class_<TrainingFrontEnd>(module, "TrainingFrontEnd")
        .def(py::init(&make_front_end))
        .def("copy", [](const TrainingFrontEnd& self) { return self; })
        .def("set_window", &TrainingFrontEnd::set_window)
        .def("restart", &TrainingFrontEnd::restart)
        .def("set_delay", &TrainingFrontEnd::set_delay)
        .def("select", &select_samples)
        .def("first", &TrainingFrontEnd::first)
        .def("reacquire", &TrainingFrontEnd::reacquire)
        .def("push", &push)
        .def("flush", &TrainingFrontEnd::flush, no_gil)
        .def("statistics", &TrainingFrontEnd::statistics, no_gil)
        .def("set_reference", &set_reference)
        .def_property_readonly("chains", &TrainingFrontEnd::rx_channels)
        .def_property_readonly("frames", &TrainingFrontEnd::frames)
        .def_property_readonly("acquired", &TrainingFrontEnd::acquired)
        .def_property_readonly("counts", &TrainingFrontEnd::counts)
        .def_property_readonly("carrier", &TrainingFrontEnd::carrier);
}
