name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    # .ci/run expects Debian 12 and root. The container is privileged because it runs Podman.
    container:
      image: python:3.11-bookworm
      options: --privileged --init --volume /var/lib/containers
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The upgrade tests build the last release.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/setup-java@v4
        with: { distribution: temurin, java-version: 25 }
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

  dist:
    if: startsWith(github.ref, 'refs/tags/')
    needs: test
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: |
            17
            25
      - run: make dist
      - name: Check that the tag is the version
        run: test -f "dist/noisyrank-${GITHUB_REF_NAME#v}.tgz"
      - uses: actions/upload-artifact@v4
        with: { name: dist, path: dist }

  # `make dist` has built the kernel for Linux on x86-64.
  kernels:
    if: startsWith(github.ref, 'refs/tags/')
    needs: test
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-latest, target: universal2-apple-darwin }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: { python-version: "3.11" }
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: "2014"
          args: --release --manifest-path native/Cargo.toml --out dist
      - name: Check that it loads
        run: pip install dist/*.whl && python -c "import noisyrank_native"
      - uses: actions/upload-artifact@v4
        with:
          name: kernel-${{ matrix.target }}
          path: dist

  release:
    needs: [dist, kernels]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { path: dist, merge-multiple: true }
      - name: Attach the files to a draft release
        working-directory: dist
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum noisyrank* > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes ./*
