# A cluster's modules name their folders in LIBRARY_PATH. CMake then takes those for the system's and leaves them out of
# the RPATH, so that the program would start only with the same modules loaded.
set(module_folders)
foreach(folder IN LISTS CMAKE_CXX_IMPLICIT_LINK_DIRECTORIES)
  file(GLOB libraries "${folder}/*.so.*")
  file(GLOB c_library "${folder}/libc.so*")
  # CUDA's stubs are for linking only, and would hide the driver.
  if(libraries AND NOT c_library AND NOT folder MATCHES "^(/usr)?/lib|/stubs$")
    list(APPEND module_folders "${folder}")
  endif()
endforeach()
if(module_folders)
  list(JOIN module_folders ":" module_folders)
  # As an RPATH and not a RUNPATH, it also serves the modules' own dependencies.
  add_link_options("LINKER:--disable-new-dtags" "LINKER:-rpath,${module_folders}")
endif()
