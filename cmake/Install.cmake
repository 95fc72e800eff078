include(CMakePackageConfigHelpers)

# The program finds the library beside itself, and both find dependencies where they were at build time, so
# that an installation from cluster modules or conda runs without LD_LIBRARY_PATH.
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
set_target_properties(arcfpm_cli PROPERTIES INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
set_target_properties(arcfpm arcfpm_cli PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
if(SKBUILD)
  # A wheel has no links, so each of a version's names would be a copy.
  set_property(TARGET arcfpm PROPERTY VERSION)
  set_property(TARGET arcfpm PROPERTY SOVERSION)
endif()
install(TARGETS arcfpm EXPORT arcfpm)
install(TARGETS arcfpm_cli)
if(TARGET arcfpm_cuda)
  set(cuda_rpath "$ORIGIN")
  if(SKBUILD)
    # Where NVIDIA's packages on PyPI put cuFFT, for CUDA 13 and for 12.
    list(APPEND cuda_rpath "$ORIGIN/../../nvidia/cu13/lib" "$ORIGIN/../../nvidia/cufft/lib")
  endif()
  set_target_properties(arcfpm_cuda PROPERTIES INSTALL_RPATH "${cuda_rpath}" INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS arcfpm_cuda DESTINATION ${CMAKE_INSTALL_LIBDIR})
endif()
if(SKBUILD)
  return()
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/arcfpm)
install(DIRECTORY include/arcfpm TYPE INCLUDE)
install(EXPORT arcfpm NAMESPACE arcfpm:: FILE arcfpmConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(arcfpmConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/arcfpmConfigVersion.cmake DESTINATION ${package_folder})
install(PROGRAMS scripts/submit-slide.sh TYPE BIN RENAME arcfpm-submit-slide)
install(DIRECTORY docs TYPE DOC)
install(FILES README.md TYPE DOC)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The arcfpm maintainers")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_STRIP_FILES ON)
# cuFFT belongs to no package and is not depended on: the CUDA module is simply skipped where it is absent.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
include(CPack)
