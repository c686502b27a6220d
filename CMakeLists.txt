cmake_minimum_required(VERSION 3.18)
project(gr-mimodet LANGUAGES CXX)

option(MIMODET_WERROR "Treat compiler warnings as errors" OFF)
option(MIMODET_NATIVE "Compile only the best SIMD target of this processor" OFF)
option(MIMODET_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(cmake/FindInterpreter.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Kernels.cmake)
include(cmake/Install.cmake)
