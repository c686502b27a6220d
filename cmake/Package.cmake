# The Debian package, which scripts/deb builds with CPack.
file(STRINGS "${package}/__init__.py" version REGEX "^__version__")
string(REGEX MATCH "[0-9][^\"]*" CPACK_PACKAGE_VERSION "${version}")
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME gr-mimodet)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "MIMO detection for GNU Radio")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
  "Learned and classical detectors, receivers for Wi-Fi and the 5G NR uplink,\ntheir blocks for GNU Radio Companion, and the mimodet command.")
set(CPACK_DEBIAN_PACKAGE_MAINTAINER "The gr-mimodet project")
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_STRIP_FILES ON)

# The kernels load in one minor version of Python. The libraries that they link are looked up.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS
  "gnuradio (>= 3.10)" "python3 (>= 3.${Python_VERSION_MINOR}~)" "python3 (<< 3.${next_minor})"
  python3-click python3-h5py python3-matplotlib python3-numpy python3-rich python3-scipy
  python3-soundfile)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS xterm)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS wireshark)

# Python's caches are made at installation, and would else be left behind at removal.
set(hooks "${PROJECT_BINARY_DIR}/debian")
file(WRITE "${hooks}/postinst" "#!/bin/sh\nset -e\npy3compile -p gr-mimodet\n")
file(WRITE "${hooks}/prerm" "#!/bin/sh\nset -e\npy3clean -p gr-mimodet\n")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA "${hooks}/postinst" "${hooks}/prerm")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

install(FILES LICENSE DESTINATION share/doc/gr-mimodet RENAME copyright)
install(FILES README.md DESTINATION share/doc/gr-mimodet)
install(DIRECTORY docs DESTINATION share/doc/gr-mimodet)
include(CPack)
