# Finds a package, or says which version is needed and how to get it. More advice may follow.
function(need package name least debian)
  find_package(${package} ${least} CONFIG QUIET)
  if(NOT ${package}_FOUND)
    set(found "none")
    if(${package}_CONSIDERED_VERSIONS)
      list(REMOVE_DUPLICATES ${package}_CONSIDERED_VERSIONS)
      list(JOIN ${package}_CONSIDERED_VERSIONS ", " found)
    endif()
    message(FATAL_ERROR "gr-mimodet needs ${name} ${least} or later, and found ${found}. "
                        "On Debian or Ubuntu: sudo apt-get install ${debian}\n" ${ARGN})
  endif()
endfunction()

include("${CMAKE_CURRENT_LIST_DIR}/Highway.cmake")
need(pybind11 pybind11 2.9 pybind11-dev
  "Where that is too old: pip install pybind11, and set pybind11_DIR in the environment to what "
  "`python3 -m pybind11 --cmakedir` prints.")
find_package(Threads REQUIRED)
