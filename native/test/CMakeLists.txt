add_library(harness OBJECT harness.cc)
target_include_directories(harness PUBLIC . .. ../include)

foreach(suite bounds cancel cgroup control depend forks groups isolates lifecycle loops memory numeric
              observe order size stress structures sync terms waits wake wrapper)
  bobbin_program(tests test-${suite} ${suite}.cc)
  target_link_libraries(test-${suite} PRIVATE harness)
  add_test(NAME ${suite} COMMAND test-${suite})
endforeach()
target_link_libraries(test-numeric PRIVATE kernels)
target_compile_options(test-numeric PRIVATE -ffp-contract=off)

# The model's threads take turns, so there is nothing in it for ThreadSanitizer to see.
if(NOT BOBBIN_SANITIZE MATCHES thread)
  add_subdirectory(model)
endif()

# A sanitizer's frames are several times as large.
if(BOBBIN_SANITIZE)
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=1000)
else()
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=10000)
endif()
