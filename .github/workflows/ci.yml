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

  release:
    needs: dist
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { name: dist, path: dist }
      - name: Attach the files to a draft release
        working-directory: dist
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes ./*
