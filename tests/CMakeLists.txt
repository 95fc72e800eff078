find_package(GTest 1.12 REQUIRED)
include(GoogleTest)

# Simulated data sets are kept here for the length of one run of CTest.
set(cache ${CMAKE_CURRENT_BINARY_DIR}/simulated)
add_test(NAME forget_simulated_data COMMAND ${CMAKE_COMMAND} -E rm -rf ${cache})
set_tests_properties(forget_simulated_data PROPERTIES FIXTURES_SETUP simulated)

add_library(arcfpm_fixtures STATIC fixtures.cpp)
target_include_directories(arcfpm_fixtures PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(arcfpm_fixtures PUBLIC arcfpm arcfpm_private GTest::gmock GTest::gtest_main)
target_compile_definitions(arcfpm_fixtures PRIVATE ARCFPM_TEST_CACHE="${cache}" ARCFPM_SOURCE="${PROJECT_SOURCE_DIR}")

function(arcfpm_discover target label)
  gtest_discover_tests(${target} TEST_PREFIX ${label}. DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
    PROPERTIES LABELS ${label} FIXTURES_REQUIRED simulated TIMEOUT 900)
endfunction()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/host/*_test.cpp)
add_executable(arcfpm_tests ${sources})
target_link_libraries(arcfpm_tests PRIVATE arcfpm_fixtures arcfpm_random_rigs)
set_target_properties(arcfpm_tests PROPERTIES UNITY_BUILD ${ARCFPM_UNITY} UNITY_BUILD_BATCH_SIZE 12)
target_compile_options(arcfpm_tests PRIVATE -O1)
target_precompile_headers(arcfpm_tests PRIVATE <gmock/gmock.h> <Eigen/Core> <opencv2/core.hpp> <fmt/format.h> <filesystem>)
arcfpm_discover(arcfpm_tests host)

add_library(arcfpm_pause MODULE python/pause.cpp)
target_link_libraries(arcfpm_pause PRIVATE ${CMAKE_DL_LIBS})

add_subdirectory(threads)
if(TARGET arcfpm_cuda)
  add_subdirectory(cuda)
endif()
