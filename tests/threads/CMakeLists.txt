# The files in which threads share state, compiled again under ThreadSanitizer. They take the place of the library's.
set(threaded support/run.cpp frames/staging.cpp field/band_reader.cpp solver/batch_queue.cpp
  solver/solvers.cpp refine/probes.cpp store/journal.cpp pipeline/block_stage.cpp pipeline/stack_group.cpp pipeline/stack_queue.cpp pipeline/stack_solver.cpp)
list(TRANSFORM threaded PREPEND ${PROJECT_SOURCE_DIR}/host/)
add_executable(arcfpm_thread_tests threads_test.cpp ${threaded})
set_target_properties(arcfpm_thread_tests PROPERTIES ENABLE_EXPORTS ON)
target_include_directories(arcfpm_thread_tests BEFORE PRIVATE stand_in)
target_compile_options(arcfpm_thread_tests PRIVATE -O0 -fsanitize=thread)
target_link_options(arcfpm_thread_tests PRIVATE -fsanitize=thread)
target_link_libraries(arcfpm_thread_tests PRIVATE arcfpm_fixtures plain::deflate)
# This sanitizer's memory map does not survive the wide address randomisation of recent kernels.
find_program(SETARCH setarch REQUIRED)
add_test(NAME threads COMMAND ${SETARCH} ${CMAKE_SYSTEM_PROCESSOR} -R $<TARGET_FILE:arcfpm_thread_tests>)
set_tests_properties(threads PROPERTIES LABELS threads FIXTURES_REQUIRED simulated TIMEOUT 900
  ENVIRONMENT TSAN_OPTIONS=ignore_noninstrumented_modules=1:halt_on_error=1)
