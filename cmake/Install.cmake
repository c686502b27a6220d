# Where everything goes: into a wheel under pip, and under the prefix as for any other
# out-of-tree module otherwise.
set(package "${PROJECT_SOURCE_DIR}/python/mimodet")

# A tree of links to the sources, with the kernels beside them, imports without being installed.
set(staged "${PROJECT_BINARY_DIR}/modules/gnuradio/mimodet")
file(GLOB entries RELATIVE "${package}" CONFIGURE_DEPENDS "${package}/*")
list(FILTER entries EXCLUDE REGEX "__pycache__|\\.so$")
file(MAKE_DIRECTORY "${staged}")
foreach(entry IN LISTS entries)
  file(CREATE_LINK "${package}/${entry}" "${staged}/${entry}" SYMBOLIC)
endforeach()
set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${staged}")

if(SKBUILD_STATE STREQUAL "editable")
  # scikit-build-core's own import hook would take over the name gnuradio, and hide GNU Radio.
  file(WRITE "${PROJECT_BINARY_DIR}/gr_mimodet.pth" "${PROJECT_BINARY_DIR}/modules\n")
  install(FILES "${PROJECT_BINARY_DIR}/gr_mimodet.pth" DESTINATION .)
  return()
elseif(SKBUILD)
  set(destination gnuradio/mimodet)
else()
  if(NOT GR_PYTHON_DIR)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/site_folder.py" "${CMAKE_INSTALL_PREFIX}"
      OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
  set(destination "${GR_PYTHON_DIR}/gnuradio/mimodet")
  install(DIRECTORY "${package}/" DESTINATION "${destination}" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)

  if(IS_ABSOLUTE "${GR_PYTHON_DIR}")
    set(launcher_site "${GR_PYTHON_DIR}")
  else()
    set(launcher_site "../${GR_PYTHON_DIR}")
  endif()
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "import click, h5py, matplotlib, rich, scipy, soundfile"
    RESULT_VARIABLE missing ERROR_QUIET)
  if(missing AND NOT MIMODET_DEB)
    message(WARNING "Some Python packages that the blocks and the mimodet command need are missing. On Debian or "
                    "Ubuntu: sudo apt-get install python3-click python3-h5py python3-matplotlib "
                    "python3-rich python3-scipy python3-soundfile")
  endif()
  configure_file(cmake/mimodet.in launcher/mimodet @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/launcher/mimodet" DESTINATION bin)

  configure_file(cmake/Uninstall.cmake.in Uninstall.cmake @ONLY)
  add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/Uninstall.cmake")

  enable_testing()
  add_test(NAME qa_mimodet COMMAND "${Python_EXECUTABLE}" -B "${PROJECT_SOURCE_DIR}/tests/qa_mimodet.py")
  set_tests_properties(qa_mimodet PROPERTIES
    TIMEOUT 300 ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/modules:$ENV{PYTHONPATH}")
endif()

install(TARGETS _kernels DESTINATION "${destination}")
# `mimodet grc` finds these beside the package, wherever that is.
install(DIRECTORY grc apps DESTINATION "${destination}/share" FILES_MATCHING PATTERN *.yml PATTERN *.grc)
