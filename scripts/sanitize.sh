#!/usr/bin/env bash
# Runs the core's tests under each sanitizer, and then the addon inside Node under AddressSanitizer
# and UBSan.
set -euo pipefail
cd "$(dirname "$0")/.."

node scripts/build.js tests
options=(-DBOBBIN_DEVELOP=ON -DCMAKE_BUILD_TYPE=RelWithDebInfo "-DCMAKE_CXX_FLAGS_RELWITHDEBINFO=-O1")
export CC=clang-19 CXX=clang++-19

cmake -B out/thread "${options[@]}" -DBOBBIN_SANITIZE=thread > /dev/null
cmake -B out/address "${options[@]}" -DBOBBIN_SANITIZE=address,undefined \
  "-D$(grep '^CMAKE_JS_INC:' out/dev/CMakeCache.txt)" > /dev/null
for out in out/thread out/address; do
  cmake --build $out --target tests --parallel "$(nproc)" > /dev/null
  ctest --test-dir $out --parallel 2 --output-on-failure
done
unset CC CXX

# Node itself leaves memory unfreed at its exit, so leaks are left to the core's tests above and to
# the stress run.
export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1
export BOBBIN_PREBUILD=$PWD/out/address
LD_PRELOAD=$(clang-19 -print-file-name=libclang_rt.asan-"$(uname -m)".so)
export LD_PRELOAD
# Many of the other tests measure memory, limit it, or preload a library of their own.
npx vitest run test/kernels test/libraries/{calls,ranges} test/graph/{control,lifetime,values} \
  test/teardown/{collection,kernels,random} --exclude 'test/kernels/{build,declarations}.test.js' # which run compilers
node fuzz/main.js addon
node stress/main.js --seconds 10
