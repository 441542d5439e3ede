# SPDX-License-Identifier: GPL-3.0-or-later
# Sets Python_EXECUTABLE to the interpreter that imports GNU Radio, which need not be the first
# python3 on the PATH. Run with `cmake -P`, it prints that interpreter.

function(antmatch_find_python result)
  file(TO_CMAKE_PATH "$ENV{PATH}" folders)
  list(APPEND folders /usr/bin)

  # The interpreter named by Companion's compiler comes first: it must see the blocks.
  set(candidates)
  foreach(folder ${folders})
    if(EXISTS "${folder}/grcc")
      file(STRINGS "${folder}/grcc" first_line LIMIT_COUNT 1)
      if(first_line MATCHES "^#! *(/[^ ]*python[^ ]*)")
        list(APPEND candidates "${CMAKE_MATCH_1}")
      endif()
    endif()
  endforeach()
  foreach(folder ${folders})
    list(APPEND candidates "${folder}/python3")
  endforeach()
  if(NOT "$ENV{ANTMATCH_PYTHON}" STREQUAL "")
    set(candidates "$ENV{ANTMATCH_PYTHON}")
  endif()

  foreach(candidate ${candidates})
    execute_process(
      COMMAND "${candidate}" -c "import sys; from gnuradio import gr; print(sys.executable, end='')"
      RESULT_VARIABLE status OUTPUT_VARIABLE executable ERROR_QUIET)
    if(status EQUAL 0)
      set(${result} "${executable}" CACHE FILEPATH "The Python that imports GNU Radio" FORCE)
      return()
    endif()
  endforeach()
  message(FATAL_ERROR "No Python imports GNU Radio. Install GNU Radio 3.10, or name its "
    "interpreter in the environment variable ANTMATCH_PYTHON.")
endfunction()

antmatch_find_python(Python_EXECUTABLE)
if(CMAKE_SCRIPT_MODE_FILE)
  execute_process(COMMAND "${CMAKE_COMMAND}" -E echo "${Python_EXECUTABLE}")
endif()
