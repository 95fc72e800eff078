add_library(arcfpm_random_rigs STATIC random_rigs.cpp)
target_include_directories(arcfpm_random_rigs PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(arcfpm_random_rigs PUBLIC arcfpm arcfpm_private)

add_executable(random_poses random_poses.cpp)
target_link_libraries(random_poses PRIVATE arcfpm_random_rigs)

find_package(benchmark REQUIRED)
add_executable(kernels kernels.cpp)
target_include_directories(kernels PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(kernels PRIVATE ${ARCFPM_SIMD_TARGETS})
target_link_libraries(kernels PRIVATE arcfpm arcfpm_private benchmark::benchmark plain::fftw)
