// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/sync/synchroniser.h>
#include <pybind11/stl.h>

#include <mutex>

namespace py = pybind11;
using namespace gr::antmatch::bindings;
using namespace gr::antmatch::sync;

namespace {

// push() runs without the GIL, so a second thread could otherwise enter at the same time.
class Guarded {
public:
    Guarded(Format format, Probing probing, std::optional<Tick> start)
        : d_synchroniser(std::move(format), probing, start) {}

    template <typename Call> auto with(Call call) {
        const std::lock_guard<std::mutex> hold(d_mutex);
        return call(d_synchroniser);
    }
    const Format& format() const { return d_synchroniser.format(); }

private:
    std::mutex d_mutex;
    Synchroniser d_synchroniser;
};

std::unique_ptr<Guarded> make(int antennas, int guard, int block, Tick period,
                              std::vector<int> slot_loads, py::handle rows, int width,
                              py::handle sidelobes, double max_cfo, bool invertible,
                              std::uint64_t off_loads, bool ordered, Tick lead, Tick every,
                              std::optional<Tick> start) {
    const auto slot = finite_array<Sample>(rows, "rows", {any, py::ssize_t(guard) + block});
    const auto lobes = finite_array<float>(sidelobes, "sidelobes", {any});
    return std::make_unique<Guarded>(Format{antennas,
                                            guard,
                                            block,
                                            period,
                                            std::move(slot_loads),
                                            {slot.data(), slot.data() + slot.size()},
                                            width,
                                            {lobes.data(), lobes.data() + lobes.size()},
                                            max_cfo,
                                            invertible,
                                            off_loads},
                                     Probing{ordered, lead, every}, start);
}

py::tuple push(Guarded& self, const py::sequence& channels) {
    const int antennas = self.format().antennas;
    if (py::len(channels) != std::size_t(antennas))
        throw py::value_error("there must be " + std::to_string(antennas) + " channels");
    std::vector<Array<Sample>> arrays;
    const Sample* pointers[max_antennas];
    for (int m = 0; m < antennas; ++m) {
        const py::object channel = channels[m];
        arrays.push_back(sample_array<Sample>(channel, "a channel", {m ? arrays[0].size() : any}));
        pointers[m] = arrays[m].data();
    }
    const Tick count = arrays[0].size();
    Events events;
    {
        const py::gil_scoped_release release;
        events = self.with([&](Synchroniser& s) { return s.push(pointers, count); });
    }
    py::list runs, orders, statuses;
    for (const auto& run : events.runs)
        runs.append(py::make_tuple(run.starts, run.probed, run.delay,
                                   self.format().cfo(run.carrier), run.lock, run.carrier.inverted));
    for (const auto& order : events.orders)
        orders.append(py::make_tuple(order.position, order.start));
    static const char* const changes[] = {"locked", "faded", "moved", "ambiguous", "interrupted"};
    for (const auto& status : events.statuses)
        statuses.append(py::make_tuple(status.tick, changes[int(status.change)]));
    return py::make_tuple(runs, orders, statuses);
}

template <typename Result, typename... Arguments>
auto guarded(Result (Synchroniser::*method)(Arguments...)) {
    return [method](Guarded& self, Arguments... arguments) {
        return self.with([&](Synchroniser& s) { return (s.*method)(arguments...); });
    };
}

} // namespace

PYBIND11_MODULE(_sync, module) {
    py::class_<Guarded>(module, "Synchroniser")
        .def(py::init(&make), py::arg("antennas"), py::arg("guard"), py::arg("block"),
             py::arg("period"), py::arg("slot_loads"), py::arg("rows"), py::arg("width"),
             py::arg("sidelobes"), py::arg("max_cfo"), py::arg("invertible"), py::arg("off_loads"),
             py::arg("ordered"), py::arg("lead"), py::arg("every"), py::arg("start"))
        .def("push", &push)
        .def("skip", guarded(&Synchroniser::skip))
        .def("restart", guarded(&Synchroniser::restart))
        .def("void_orders", guarded(&Synchroniser::void_orders))
        .def("set_probing", guarded(&Synchroniser::set_probing))
        .def("position",
             [](Guarded& self) { return self.with([](auto& s) { return s.position(); }); })
        .def("locked", [](Guarded& self) { return self.with([](auto& s) { return s.locked(); }); });
}
