// SPDX-License-Identifier: GPL-3.0-or-later
// Checked conversion of NumPy arguments, so that a kernel sees only memory of the layout it
// expects.
//
//   auto c = finite_array<std::complex<double>>(covariance, "covariance", {any, 2 * m, 2 * m});
//
// Take each array as py::handle or py::object. Call these with the GIL held, and keep the result
// alive for as long as its data() is in use.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <initializer_list>
#include <string>
#include <type_traits>

namespace gr::antmatch::bindings {

namespace py = pybind11;

// The length wanted on each axis. `any` accepts every length, zero included.
using Shape = std::initializer_list<py::ssize_t>;
inline constexpr py::ssize_t any = -1;

// An aligned array in C order.
template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast |
                                 py::detail::npy_api::NPY_ARRAY_ALIGNED_>;

template <typename Iterator> std::string shape_text(Iterator first, Iterator last) {
    std::string text;
    for (; first != last; ++first)
        text += (text.empty() ? "" : ", ") + (*first == any ? "any" : std::to_string(*first));
    return "(" + text + ")";
}

// Takes an input as T, and copies it only if its type or layout differs. The values are not
// looked at: this is for sample streams, whose kernels deal with NaN and infinity themselves.
template <typename T>
Array<T> sample_array(py::handle value, const std::string& name, Shape shape) {
    if (!py::isinstance<py::array>(value))
        throw py::type_error(name + " must be a NumPy array, not " + Py_TYPE(value.ptr())->tp_name);
    const auto array = py::reinterpret_borrow<py::array>(value);
    // A conversion may round, but never drops an imaginary part.
    constexpr bool real = std::is_floating_point_v<T>;
    if (std::string(real ? "iuf" : "iufc").find(array.dtype().kind()) == std::string::npos)
        throw py::type_error(name + " must hold " + (real ? "real numbers" : "numbers") + ", not " +
                             std::string(py::str(array.dtype())));
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim(),
                    [](auto wanted, auto given) { return wanted == any || wanted == given; }))
        throw py::value_error(name + " must have shape " + shape_text(shape.begin(), shape.end()) +
                              ", not " + shape_text(array.shape(), array.shape() + array.ndim()));
    return Array<T>(array);
}

// As sample_array, and refuses NaN and infinity.
template <typename T>
Array<T> finite_array(py::handle value, const std::string& name, Shape shape) {
    auto array = sample_array<T>(value, name, shape);
    for (const T *entry = array.data(), *end = entry + array.size(); entry != end; ++entry)
        if (!std::isfinite(std::real(*entry)) || !std::isfinite(std::imag(*entry)))
            throw py::value_error(name + " must hold only finite values");
    return array;
}

} // namespace gr::antmatch::bindings
