# By itself this builds the fuzzers, as main.js does with Clang. As part of the project it only
# tells clang-tidy how they are compiled.
cmake_minimum_required(VERSION 3.21)
project(fuzz LANGUAGES CXX)

function(fuzzer name subject)
  if(PROJECT_IS_TOP_LEVEL)
    add_executable(${name} ${name}.cc ../native/${subject})
    set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -gline-tables-only)
    target_compile_definitions(${name} PRIVATE _GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  else()
    set(source ${name}.cc)
    set(name fuzz_${name})
    add_library(${name} OBJECT EXCLUDE_FROM_ALL ${source})
  endif()
  target_compile_features(${name} PRIVATE cxx_std_20)
  target_include_directories(${name} PRIVATE ../native)
endfunction()

fuzzer(signatures plugin/signature.cc)
fuzzer(cgroup os/cgroup.cc)
