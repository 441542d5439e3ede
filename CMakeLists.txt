# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
file(STRINGS python/antmatch/__init__.py version REGEX "^__version__")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(gr-antmatch VERSION ${version} LANGUAGES CXX
  DESCRIPTION "GNU Radio blocks that measure and match a MIMO receiver's antennas")

option(ANTMATCH_IN_PLACE "Put the extensions into python/antmatch/bindings, for development" OFF)
option(ANTMATCH_KERNELS_ONLY "Build only the C++ tests, which need no Python" OFF)
option(ANTMATCH_SANITIZE "The same, under AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
if(NOT CMAKE_BUILD_TYPE AND NOT ANTMATCH_SANITIZE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Threads REQUIRED)
find_package(Eigen3 3.4 QUIET NO_MODULE)
if(NOT Eigen3_FOUND)
  message(FATAL_ERROR "The headers of Eigen 3.4 are needed. On Debian, or with conda:\n"
    "  apt install libeigen3-dev libhwy-dev pybind11-dev python3-dev\n"
    "  conda install -c conda-forge cxx-compiler eigen=3.4 fftw libhwy pybind11")
endif()
include(cmake/Highway.cmake)

if(NOT MSVC)
  # Clang fuses a product and a sum only within one expression, unless it is told otherwise.
  add_compile_options(-Wall -Wextra -ffp-contract=fast -fno-math-errno)
endif()
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-fcx-limited-range HAS_LIMITED_RANGE)
if(HAS_LIMITED_RANGE)
  add_compile_options(-fcx-limited-range)
endif()
if(ANTMATCH_SANITIZE)
  add_compile_options(-Og -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

file(GLOB_RECURSE kernels CONFIGURE_DEPENDS lib/*.cc)
add_library(antmatch STATIC ${kernels})
target_include_directories(antmatch PUBLIC include PRIVATE lib)
# Matrices start on a cache line, so that no wide vector lies across two.
target_compile_definitions(antmatch PUBLIC EIGEN_MAX_ALIGN_BYTES=64 EIGEN_MAX_STATIC_ALIGN_BYTES=16)
target_link_libraries(antmatch PUBLIC Eigen3::Eigen Threads::Threads PRIVATE highway)

# FFTW, where there is one, is several times as fast as Eigen's own transform. Its static
# libraries do not do, as an extension needs position-independent code.
find_path(FFTW_HEADERS fftw3.h)
find_library(FFTW_DOUBLE_LIBRARY libfftw3${CMAKE_SHARED_LIBRARY_SUFFIX})
find_library(FFTW_THREADS_LIBRARY libfftw3_threads${CMAKE_SHARED_LIBRARY_SUFFIX})
if(FFTW_HEADERS AND FFTW_DOUBLE_LIBRARY AND FFTW_THREADS_LIBRARY)
  set_property(SOURCE lib/numeric/dense.cc PROPERTY COMPILE_DEFINITIONS EIGEN_FFTW_DEFAULT)
  target_include_directories(antmatch SYSTEM PRIVATE ${FFTW_HEADERS})
  target_link_libraries(antmatch PRIVATE ${FFTW_THREADS_LIBRARY} ${FFTW_DOUBLE_LIBRARY})
endif()

# The target `check` builds and runs the C++ tests.
enable_testing()
add_custom_target(check COMMAND ${CMAKE_CTEST_COMMAND} --output-on-failure --no-tests=error
  USES_TERMINAL)
file(GLOB_RECURSE tests CONFIGURE_DEPENDS tests/cpp/test_*.cc)
foreach(source ${tests})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} EXCLUDE_FROM_ALL ${source})
  target_link_libraries(${name} PRIVATE antmatch)
  add_dependencies(check ${name})
  add_test(NAME ${name} COMMAND ${name})
endforeach()
if(ANTMATCH_KERNELS_ONLY OR ANTMATCH_SANITIZE)
  return()
endif()

if(NOT Python_EXECUTABLE)
  include(cmake/GnuRadioPython.cmake)
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.9 REQUIRED CONFIG)

file(GLOB bindings CONFIGURE_DEPENDS python/antmatch/bindings/*.cc)
foreach(source ${bindings})
  get_filename_component(name ${source} NAME_WE)
  pybind11_add_module(_${name} NO_EXTRAS ${source})
  target_link_libraries(_${name} PRIVATE antmatch)
  # GCC 14 raises a false alarm in the std::vector of pybind11's c_strides, once that is inlined.
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 14)
    target_compile_options(_${name} PRIVATE -Wno-free-nonheap-object)
  endif()
  list(APPEND extensions _${name})
endforeach()
if(ANTMATCH_IN_PLACE)
  set_target_properties(${extensions} PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/antmatch/bindings)
endif()

# For `scripts/bench fftw` alone: _sync with FFTW in place of our transform.
find_library(FFTW_LIBRARY fftw3f)
if(FFTW_LIBRARY AND EXISTS ${PROJECT_SOURCE_DIR}/benchmarks)
  pybind11_add_module(_sync_fftw EXCLUDE_FROM_ALL NO_EXTRAS
    python/antmatch/bindings/sync.cc benchmarks/speed/fftw.cc)
  target_include_directories(_sync_fftw PRIVATE lib)
  set_property(SOURCE benchmarks/speed/fftw.cc PROPERTY COMPILE_OPTIONS -march=native -fopenmp-simd)
  target_link_libraries(_sync_fftw PRIVATE antmatch ${FFTW_LIBRARY})
  set_target_properties(_sync_fftw PROPERTIES OUTPUT_NAME _sync LIBRARY_OUTPUT_DIRECTORY fftw)
endif()

include(cmake/Install.cmake)
