# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash
# What the scripts share. Progress goes to standard error, so that `demo --json` stays JSON.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
build=$root/build/release
venv=$root/build/venv

say() { printf '== %s\n' "$*" >&2; }

fail() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

# asks_help ARG...
asks_help() {
    local word
    for word in "$@"; do
        if [[ $word == -h || $word == --help ]]; then return 0; fi
    done
    return 1
}

# Prints the comment at the top of the running script.
usage() { sed -n '1,2d; /^#/!q; s/^# //p' "$0"; }

# offer_help ARG... answers -h and --help before anything is installed or built.
offer_help() {
    if asks_help "$@"; then
        usage
        exit 0
    fi
}

can_be_root() { [ "$(id -u)" = 0 ] || command -v sudo >/dev/null; }

# as_root COMMAND...
as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "there is no sudo. Run this as root, then try again: $*"
    fi
}

# requirements debian|pypi GROUP... prints one package a line.
requirements() {
    local group
    for group in "${@:2}"; do
        if [ -f "$root/scripts/requirements/$1-$group.txt" ]; then
            grep -v '^#' "$root/scripts/requirements/$1-$group.txt"
        fi
    done
}

# apt_has 'NAME|NAME...' succeeds if one of them is installed.
apt_has() {
    local names
    IFS='|' read -ra names <<<"$1"
    [[ $(dpkg-query -W -f ' ${db:Status-Status}' "${names[@]}" 2>/dev/null) == *' installed'* ]]
}

# apt_offered 'NAME|NAME...' prints the first that apt can install, or else the last. 'NAME?' prints
# nothing in that case.
apt_offered() {
    local name names
    IFS='|' read -ra names <<<"${1/%\?/||}"
    for name in "${names[@]::${#names[@]}-1}"; do
        if [[ $(LC_ALL=C apt-cache policy "$name") =~ Candidate:\ [0-9] ]]; then
            echo "$name"
            return
        fi
    done
    if [ -n "${names[-1]}" ]; then echo "${names[-1]}"; fi
}

all_offered() {
    local package
    for package in "$@"; do apt_offered "$package"; done
}

# logged NAME COMMAND... adds the command's output to build/NAME.log, and shows its end on failure.
logged() {
    local log=$root/build/$1.log
    mkdir -p "$root/build"
    if ! "${@:2}" </dev/null 2>&1 | progress "$log"; then
        grep -m 10 -E ': (fatal )?error[: ]' "$log" >&2 || true
        tail -n 20 "$log" >&2
        printf '%s: %s failed. All its output is in %s\n' "${0##*/}" "$1" "$log" >&2
        return 1
    fi
}

# progress LOG copies its input to the log, and reports each quarter of apt's or make's work.
progress() {
    local line stage quarter
    local -A shown=([dlstatus]=0 [pmstatus]=0 [make]=0)
    local -A verb=([dlstatus]=downloaded [pmstatus]=installed [make]=compiled)
    while IFS= read -r line || [ -n "$line" ]; do
        if [[ $line =~ ^(dlstatus|pmstatus):[^\ ]*:([0-9]+)[.,][0-9]*: ]]; then
            stage=${BASH_REMATCH[1]} quarter=$((BASH_REMATCH[2] / 25))
        else
            printf '%s\n' "$line"
            [[ $line =~ ^\[\ *([0-9]+)%\]\ Building ]] || continue
            stage=make quarter=$((BASH_REMATCH[1] / 25))
        fi
        if ((quarter > ${shown[$stage]})); then
            shown[$stage]=$quarter
            printf '   %3d %% %s\n' $((25 * quarter)) "${verb[$stage]}" >&2
        fi
    done >>"$1"
}

apt_get() {
    local command=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300
        -o Dpkg::Use-Pty=0)
    # apt reports its progress on a descriptor of its own, which sudo would not pass on.
    if [ "$1" = install ] && can_be_root; then
        command=(/bin/sh -c 'exec "$@" 3>&1' - "${command[@]}" -o APT::Status-Fd=3)
    fi
    logged apt as_root "${command[@]}" "$@"
}

# system_packages GROUP... installs what is missing, or lists what is needed where there is no apt.
system_packages() {
    local package missing=() offered=()
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        if [ ! -f "$build/Makefile" ]; then
            say "This system has no apt. Install these yourself (the names are Debian's):"
            requirements debian "$@" | sed 's/^/     /' >&2
        fi
        return
    fi
    for package in $(requirements debian "$@"); do
        # A GNU Radio from source or conda must not get a second one beside it.
        if [ "$package" = gnuradio ] && command -v gnuradio-config-info >/dev/null; then continue; fi
        apt_has "${package%\?}" || missing+=("$package")
    done
    if [ -z "$(all_offered "${missing[@]}")" ]; then return; fi
    say "Installing with apt, as root: ${missing[*]%%[|?]*}"
    say "The log is build/apt.log"
    if can_be_root; then
        apt_get update || say "Not every package list could be updated; trying with what there is"
    fi
    mapfile -t offered < <(all_offered "${missing[@]}")
    apt_get install --yes --no-install-recommends "${offered[@]}"
}

conda_tool() {
    command -v micromamba || command -v mamba || command -v conda ||
        fail "this needs micromamba, mamba or conda"
}

# conda_environment FOLDER ARGUMENT... makes an environment from conda-forge's packages.
conda_environment() {
    local tool
    tool=$(conda_tool)
    say "Making the conda environment $1"
    logged conda "$tool" create --yes --prefix "$1" --override-channels --channel conda-forge "${@:2}"
}

# Sets $python to GNU Radio's interpreter.
find_python() {
    command -v cmake >/dev/null || fail "CMake 3.18 or later is needed"
    python=$(cmake -P "$root/cmake/GnuRadioPython.cmake")
}

# python_packages GROUP... installs into build/venv, which sees the system's packages.
python_packages() {
    local package held missing=() made
    made="# $root $python $("$python" --version)"
    if ! grep -qsxF "$made" "$venv/installed.txt"; then
        "$python" -m venv --clear --system-site-packages "$venv" >&2
        echo "$made" >"$venv/installed.txt"
    fi
    for package in $(requirements pypi "$@"); do
        grep -qxF "$package" "$venv/installed.txt" || missing+=("$package")
    done
    if [ ${#missing[@]} = 0 ]; then return; fi
    say "Installing from PyPI into build/venv: ${missing[*]}"
    # GNU Radio works only with the NumPy that it was built on, and SciPy follows NumPy.
    held=$("$python" -I -c 'import numpy, scipy
print(f"numpy=={numpy.__version__} scipy=={scipy.__version__}")')
    read -ra held <<<"$held"
    logged pip "$venv/bin/python" -I -m pip install "${missing[@]}" "${held[@]}"
    printf '%s\n' "${missing[@]}" >>"$venv/installed.txt"
}

# Whether build/release was made for this checkout and this Python. Either may have moved.
is_configured() {
    [ -f "$build/Makefile" ] &&
        [ "$(cached CMAKE_HOME_DIRECTORY) $(cached Python_EXECUTABLE)" = "$root $python" ]
}

cached() { sed -n "s/^$1:[A-Z]*=//p" "$build/CMakeCache.txt"; }

# configure PREFIX. If it is empty, CMake picks the prefix where GNU Radio looks.
configure() {
    if ! is_configured; then
        say "Building in build/release. The log is build/compile.log"
        rm -rf "$build/CMakeCache.txt" "$build/CMakeFiles"
    fi
    cmake -S "$root" -B "$build" -G "Unix Makefiles" --log-level=WARNING -DANTMATCH_IN_PLACE=ON \
        -DPython_EXECUTABLE="$python" -DCMAKE_INSTALL_PREFIX="$1" -DCMAKE_TARGET_MESSAGES=OFF >&2
}

# compile TARGET
compile() {
    is_configured || configure ""
    : >"$root/build/compile.log"
    logged compile cmake --build "$build" --target "$1" \
        --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}"
}

# put_in_front FOLDER lets its gnuradio/antmatch come before any other, once it is on PYTHONPATH.
put_in_front() {
    echo '__path__ = __import__("pkgutil").extend_path(__path__, __name__)' \
        >"$1/gnuradio/__init__.py"
}

# Makes python, antmatch, grcc and Companion use this checkout, ahead of any installed copy.
activate() {
    local packages
    packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    mkdir -p "$packages/gnuradio"
    ln -sfn "$root/python/antmatch" "$packages/gnuradio/antmatch"
    put_in_front "$packages"
    ln -sfn "$root/apps/antmatch" "$venv/bin/antmatch"
    export PATH=$venv/bin:$PATH
    export PYTHONPATH=$packages${PYTHONPATH:+:$PYTHONPATH}
    export GRC_BLOCKS_PATH=$root/grc${GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}
}

# prepare GROUP... installs what is missing, builds, and activates the checkout.
prepare() {
    system_packages build "$@"
    find_python
    python_packages "$@"
    compile all
    activate
}

# prepare_for_command ARG... is `prepare run`, but never installs or builds for the sake of --help.
prepare_for_command() {
    if ! asks_help "$@"; then
        prepare run
    elif [ -e "$venv/bin/antmatch" ]; then
        activate
    else
        usage
        echo "After the first run, --help lists the options."
        exit 0
    fi
}
