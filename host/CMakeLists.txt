file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
list(FILTER sources EXCLUDE REGEX "/host/cli/")

# What code inside the project needs to use the library's private headers.
add_library(arcfpm_private INTERFACE)
target_include_directories(arcfpm_private INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(arcfpm_private INTERFACE
  arcfpm_warnings Eigen3::Eigen plain::opencv HDF5::HDF5 hwy::hwy TBB::tbb fmt::fmt nlohmann_json::nlohmann_json Threads::Threads)

add_library(arcfpm SHARED ${sources})
add_library(arcfpm::arcfpm ALIAS arcfpm)
set_target_properties(arcfpm PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_compile_features(arcfpm PUBLIC cxx_std_20)
target_include_directories(arcfpm PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(arcfpm PRIVATE
  arcfpm_private tomlplusplus::tomlplusplus PNG::PNG JPEG::JPEG TIFF::TIFF plain::matio plain::deflate plain::lzf ${CMAKE_DL_LIBS})
target_compile_definitions(arcfpm PRIVATE ARCFPM_VERSION="${PROJECT_VERSION}")
# Nothing reads errno after a square root or counts on C's rules for complex infinities, and both block inlining.
target_compile_options(arcfpm PRIVATE -fopenmp-simd -fno-math-errno -fno-trapping-math -fno-semantic-interposition $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
target_precompile_headers(arcfpm PRIVATE <Eigen/Core> <opencv2/core.hpp> <fmt/format.h> <filesystem> <functional> <map>)
set_source_files_properties(cpu/simd_backend.cpp PROPERTIES SKIP_PRECOMPILE_HEADERS ON COMPILE_DEFINITIONS ${ARCFPM_SIMD_TARGETS})

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(arcfpm_cli ${cli_sources})
set_target_properties(arcfpm_cli PROPERTIES OUTPUT_NAME arcfpm)
target_link_libraries(arcfpm_cli PRIVATE arcfpm arcfpm_private CLI11::CLI11)
target_compile_options(arcfpm_cli PRIVATE -O1)
