name: Installers

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    name: Build for ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: windows, runner: ubuntu-24.04 }
          - { system: linux, runner: ubuntu-24.04 }
          - { system: macos, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag names this version
        if: github.ref_type == 'tag'
        run: grep -qxF "__version__ = \"${GITHUB_REF_NAME#v}\"" rtsep/__init__.py
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
      - if: runner.os == 'Linux'
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends nsis makeself libegl1
      - run: python tools/run.py installers ${{ matrix.system }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.system }}
          path: dist/rtsep-*
          compression-level: 0
          if-no-files-found: error

  try-windows:
    name: Install, use and remove on Windows
    needs: build
    runs-on: windows-2025
    timeout-minutes: 30
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: windows
      - shell: pwsh
        run: |
          $PSNativeCommandUseErrorActionPreference = $true
          $folder = "$env:LOCALAPPDATA\Programs\rtsep"
          Start-Process (Get-Item rtsep-*.exe) /S -Wait
          & "$folder\program\rtsep.com" demo --no-play
          & "$folder\program\rtsep.com" add studio
          & "$folder\program\rtsep.com" report
          Start-Process "$folder\Uninstall.exe" /S -Wait
          if ((Test-Path $folder) -or (Test-Path "$env:LOCALAPPDATA\rtsep\rtsep\Cache")) {
            throw "The uninstaller left files."
          }

  try-others:
    name: Install, use and remove on ${{ matrix.system }}
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - system: linux
            runner: ubuntu-24.04
            install: sh rtsep-*.run
            folder: .local/opt/rtsep
            program: program/bin/rtsep
            uninstaller: uninstall
          - system: macos
            runner: macos-15
            install: installer -pkg rtsep-*.pkg -target CurrentUserHomeDirectory
            folder: Applications/rtsep
            program: rtsep.app/Contents/MacOS/rtsep
            uninstaller: Uninstall rtsep.command
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: ${{ matrix.system }}
      - run: ${{ matrix.install }}
      - run: |
          folder="$HOME/${{ matrix.folder }}"
          "$folder/${{ matrix.program }}" demo --no-play
          "$folder/${{ matrix.program }}" add studio
          "$folder/${{ matrix.program }}" report
          echo yes | "$folder/${{ matrix.uninstaller }}"
          test ! -e "$folder"

  release:
    name: Draft the release
    if: github.ref_type == 'tag'
    needs: [try-windows, try-others]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum rtsep-* >SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --generate-notes rtsep-* SHA256SUMS
