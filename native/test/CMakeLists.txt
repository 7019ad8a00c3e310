if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_compile_definitions(_LIBCPP_ENABLE_EXPERIMENTAL) # or libc++ before 20 hides std::jthread
endif()

add_library(harness OBJECT harness.cc)
target_include_directories(harness PUBLIC . .. ../include)

# A suite takes far longer to compile than to run, and most of that goes to its headers. So those that
# need no settings of their own are joined, each in a namespace, and are not optimized.
set(joined bounds cancel control depend forks groups lifecycle loops memory observe options order
           serve size sync wrapper)
foreach(suite ${joined})
  file(STRINGS ${suite}.cc lines REGEX "^#include")
  list(APPEND includes ${lines})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${suite}.cc)
  add_test(NAME ${suite} COMMAND test-joined)
  set_tests_properties(${suite} PROPERTIES ENVIRONMENT BOBBIN_SUITE=${suite}.cc)
endforeach()
list(REMOVE_DUPLICATES includes)
list(JOIN includes "\n" includes)
list(TRANSFORM joined APPEND .cc)
bobbin_program(tests test-joined ${joined})
target_link_libraries(test-joined PRIVATE harness)
set_target_properties(test-joined PROPERTIES UNITY_BUILD ON UNITY_BUILD_UNIQUE_ID SUITE
  UNITY_BUILD_CODE_BEFORE_INCLUDE "${includes}\nnamespace SUITE {" UNITY_BUILD_CODE_AFTER_INCLUDE "}")
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  target_compile_options(test-joined PRIVATE -Wa,-mbig-obj)
endif()

set(suites isolates mechanism numeric os policies ported stress structures waits wake)
if(WIN32)
  list(APPEND suites windows)
elseif(NOT APPLE)
  list(APPEND suites abi blocks cgroup linux)
endif()
foreach(suite ${suites})
  bobbin_program(tests test-${suite} ${suite}.cc)
  target_link_libraries(test-${suite} PRIVATE harness)
  add_test(NAME ${suite} COMMAND test-${suite})
endforeach()
# These depend on their own speed, or on the size of their frames.
set(optimized mechanism numeric stress structures waits wake)
foreach(suite joined ${suites})
  if(NOT MSVC AND NOT suite IN_LIST optimized)
    target_compile_options(test-${suite} PRIVATE -O0)
  endif()
endforeach()
target_link_libraries(test-numeric PRIVATE kernels)
target_compile_options(test-numeric PRIVATE ${exact_arithmetic})
set_target_properties(test-ported PROPERTIES CXX_STANDARD 17) # the oldest that pool.hpp supports
target_sources(test-os PRIVATE ../os/lot.cc)
if(TARGET test-blocks)
  target_sources(test-blocks PRIVATE ../plugin/block_cache.cc)
  target_sources(test-abi PRIVATE ../foreign/abi.cc ../plugin/signature.cc)
endif()

# The model's threads take turns, so there is nothing in it for ThreadSanitizer to see.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING AND NOT BOBBIN_SANITIZE MATCHES thread)
  add_subdirectory(model)
endif()

# Frames are larger on arm64 and under a sanitizer, and Windows gives the main thread 1 MiB.
if(BOBBIN_SANITIZE OR NOT CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=500)
else()
  target_compile_definitions(test-waits PRIVATE BOBBIN_TEST_CHAIN=10000)
endif()
