name: Build

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  checks:
    runs-on: ubuntu-latest
    container:
      image: node:20-bookworm
      options: --init
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - run: apt-get update -qq && apt-get install -qq -y cmake
      - run: .ci/run

  electron:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: sudo apt-get update -qq && sudo apt-get install -qq -y xvfb libgtk-3-0t64 libnss3 libasound2t64 libgbm1
      - run: npm run build -- examples
      - name: Install the official Electron
        run: |
          npm install --ignore-scripts --no-save --prefix "$RUNNER_TEMP" electron@41
          cd "$RUNNER_TEMP/node_modules/electron"
          node install.js
          # Ubuntu restricts user namespaces, so Chromium's sandbox needs its setuid helper.
          sudo chown root dist/chrome-sandbox
          sudo chmod 4755 dist/chrome-sandbox
          echo "BOBBIN_ELECTRON=$PWD/dist/electron" >> "$GITHUB_ENV"
      - run: npx vitest run --project threads test/electron/ test/package/bundlers-forge.test.js

  # The package's own tests read /proc and run cc, so each system gets the core's tests and the tour.
  prebuild:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - if: runner.os == 'Linux'
        uses: mamba-org/setup-micromamba@v2
      - if: runner.os == 'Linux'
        run: PATH=$(dirname "$MAMBA_EXE"):$PATH scripts/toolchains.sh gcc
      - run: cmake -B out/core -DBOBBIN_DEVELOP=ON
      - run: cmake --build out/core --config Release --target tests --parallel 3
      - run: ctest --test-dir out/core --build-config Release --output-on-failure
      - run: npm ci --ignore-scripts && npm run prepare && npm run prepack
      - run: node test/package/tour.js "$(find out/core/bin -name dice.so)"
      - uses: actions/upload-artifact@v4
        with:
          name: prebuilds-${{ matrix.os }}
          path: prebuilds

  musl:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: >-
          docker run --rm -v "$PWD:/bobbin" -w /bobbin node:20-alpine sh -ec
          'apk add python3 make g++ linux-headers;
          npm ci --ignore-scripts; npm run prepare; npm run prepack;
          node test/package/tour.js'
      - uses: actions/upload-artifact@v4
        with:
          name: prebuilds-musl
          path: prebuilds

  pack:
    needs: [checks, electron, prebuild, musl]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuilds-*
          merge-multiple: true
          path: prebuilds
      # The script `prepack` would replace the prebuilds that were collected.
      - run: npm ci --ignore-scripts && npm run prepare && npm pack --ignore-scripts
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: "*.tgz"
