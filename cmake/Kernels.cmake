# The extension module _kernels, from all of lib/.
include("${CMAKE_CURRENT_LIST_DIR}/Targets.cmake")
include("${CMAKE_CURRENT_LIST_DIR}/Units.cmake")
set(generated "${PROJECT_BINARY_DIR}/units")
write_units("${generated}")

Python_add_library(_kernels MODULE WITH_SOABI ${units})
set_target_properties(_kernels PROPERTIES CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON)
target_compile_features(_kernels PRIVATE cxx_std_17)
target_include_directories(_kernels PRIVATE include lib "${generated}")
target_link_libraries(_kernels PRIVATE hwy::hwy pybind11::headers Threads::Threads)
target_compile_definitions(_kernels PRIVATE ${target_definitions})
target_compile_options(_kernels PRIVATE
  -Wall -Wextra -Wno-psabi -ffp-contract=fast -fno-strict-aliasing -fno-math-errno
  $<$<CONFIG:Release>:-O2> $<$<BOOL:${MIMODET_WERROR}>:-Werror>)

# The bindings have no inner loops, and optimising pybind11's templates takes long.
set_source_files_properties("${generated}/bindings_unit.cc" PROPERTIES COMPILE_OPTIONS
  $<IF:$<BOOL:${MIMODET_SANITIZE}>,-O0,$<$<CONFIG:Release>:-O1>>)

if(MIMODET_SANITIZE)
  set(sanitize -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_kernels PRIVATE ${sanitize} -O1 -g1)
  # The same checks as calls, since GCC takes twice as long to compile them inline.
  target_compile_options(_kernels PRIVATE
    $<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>)
  # These take longer to optimise than their tests take to run.
  set_source_files_properties("${generated}/networks_unit.cc" "${generated}/detectors_unit.cc"
    "${generated}/engine_unit.cc" PROPERTIES COMPILE_OPTIONS -Og)
  target_link_options(_kernels PRIVATE ${sanitize})
endif()
