#!/usr/bin/env bash
# Tests the built-in kernels' NEON code under qemu.
set -euo pipefail
cd "$(dirname "$0")/.."

mkdir -p out/arm64
aarch64-linux-gnu-g++ -std=c++20 -O3 -ffp-contract=off -fno-trapping-math -static -I native -I native/include \
  native/kernels/numeric.cc native/test/{harness,numeric}.cc -o out/arm64/test-numeric
qemu-aarch64 out/arm64/test-numeric
