#!/usr/bin/env bash
# Runs test/package/tour.js on the versions of Bun and Deno that docs/platforms.md names, after
# `npm run build -- tests`. It installs them from their makers' npm packages.
set -euo pipefail
cd "$(dirname "$0")/.."

export BUN_ENABLE_CRASH_REPORTING=0 DENO_NO_UPDATE_CHECK=1
tour() {
  "$1" --version
  timeout 300 "$@" test/package/tour.js out/dev/bin/dice.so
}
bun=$(scripts/runtime.sh @oven/bun-linux-x64@1.5.0)
deno=$(scripts/runtime.sh @deno/linux-x64-glibc@2.9.6)
tour "$bun"
tour "$deno" run --allow-all
