cmake_minimum_required(VERSION 3.25)
project(arcfpm VERSION 0.1.0 LANGUAGES C CXX DESCRIPTION "Self-calibrating Fourier ptychographic microscopy")

option(ARCFPM_TESTS "Build the tests" OFF)
option(ARCFPM_WERROR "Treat warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# -O3 doubles the build time and gains nothing: the hot loops are vectorised by hand.
string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
include(GNUInstallDirs)
include(cmake/Dependencies.cmake)

add_library(arcfpm_warnings INTERFACE)
target_compile_options(arcfpm_warnings INTERFACE
  $<$<COMPILE_LANGUAGE:CXX>:-Wall -Wextra -Wpedantic $<$<BOOL:${ARCFPM_WERROR}>:-Werror>>)

add_subdirectory(host)
if(ARCFPM_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
