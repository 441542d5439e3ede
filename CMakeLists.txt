# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-antmatch VERSION 0.1.0 LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Eigen3 3.4 REQUIRED NO_MODULE)
find_package(Threads REQUIRED)
find_package(Volk REQUIRED)
find_library(FFTW3F fftw3f REQUIRED)
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 REQUIRED CONFIG)

add_compile_options(-Wall -Wextra -fcx-limited-range)
file(GLOB kernels CONFIGURE_DEPENDS lib/*.cc)
add_library(antmatch STATIC ${kernels})
target_include_directories(antmatch PUBLIC include)
target_link_libraries(antmatch PUBLIC Eigen3::Eigen Volk::volk Threads::Threads ${FFTW3F})

file(GLOB bindings CONFIGURE_DEPENDS python/antmatch/bindings/*.cc)
foreach(source ${bindings})
  get_filename_component(name ${source} NAME_WE)
  pybind11_add_module(_${name} NO_EXTRAS ${source})
  target_link_libraries(_${name} PRIVATE antmatch)
  set_target_properties(_${name} PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/antmatch/bindings)
endforeach()
