#!/bin/sh
# Makes .venv and installs the package into it, again only when pyproject.toml has changed.
set -eu
cd "$(dirname "$0")/.."
. scripts/common.sh

# A moved checkout needs a new environment, for its scripts hold absolute paths.
wanted="$(cksum <pyproject.toml) $PWD"
stamp=.venv/installed-for
if [ -x .venv/bin/python ] && [ "$(cat $stamp 2>/dev/null)" = "$wanted" ]; then
    exit 0
fi

find_python() {
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 /usr/bin/python3}; do
        if "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
        then
            return 0
        fi
    done
    return 1
}

if ! .venv/bin/pip --version >/dev/null 2>&1 ||
    { [ -f $stamp ] && [ "$(cut -d' ' -f3- $stamp)" != "$PWD" ]; }; then
    find_python || { apt_install python3 python3-venv && find_python; } ||
        give_up "Python 3.11 or later, with venv, is missing" "python3 python3-venv" "python=3.12"
    echo "Making the Python environment .venv with $python"
    "$python" -m venv --clear .venv
fi
echo "Installing swe-aiida and the Python packages that it needs into .venv"
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
# Python compiles what it imports, a small part of all this, unless it is told to keep nothing.
# Some packages ship files that do not compile.
if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
    .venv/bin/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib swe_aiida >/dev/null 2>&1 || true
fi
echo "$wanted" >$stamp
