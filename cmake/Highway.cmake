# SPDX-License-Identifier: GPL-3.0-or-later
# Makes the target `highway`, from the system's Highway or else from its source.

add_library(highway INTERFACE)
# This header came with version 1.0.
find_path(HIGHWAY_HEADERS hwy/per_target.h DOC "The folder that holds hwy/")
if(HIGHWAY_HEADERS AND NOT FETCHCONTENT_SOURCE_DIR_HIGHWAY)
  target_include_directories(highway SYSTEM INTERFACE ${HIGHWAY_HEADERS})
  # The library only asks the processor what it has, and lib/numeric/targets.h does so on x86 alone.
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86|amd64|AMD64|i.86")
    find_library(HIGHWAY_LIBRARY hwy REQUIRED)
    target_link_libraries(highway INTERFACE ${HIGHWAY_LIBRARY})
  endif()
  return()
endif()

if(NOT FETCHCONTENT_SOURCE_DIR_HIGHWAY)
  message(NOTICE "Highway 1.0 or later (libhwy-dev) was not found, so git will fetch it. Without a "
    "network, name a copy of its version 1.2.0 in -DFETCHCONTENT_SOURCE_DIR_HIGHWAY.")
endif()
include(FetchContent)
FetchContent_Declare(highway
  GIT_REPOSITORY https://github.com/google/highway.git
  GIT_TAG 457c891775a7397bdb0376bb1031e6e027af1c48 # 1.2.0
  SOURCE_SUBDIR hwy) # It has no CMakeLists.txt, so Highway's tests and installation stay out.
FetchContent_MakeAvailable(highway)
add_library(highway_targets STATIC
  ${highway_SOURCE_DIR}/hwy/abort.cc ${highway_SOURCE_DIR}/hwy/targets.cc)
target_include_directories(highway_targets SYSTEM PUBLIC ${highway_SOURCE_DIR})
target_link_libraries(highway INTERFACE highway_targets)
