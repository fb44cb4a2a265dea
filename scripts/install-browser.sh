#!/bin/sh
# Installs Chromium, for the tests of the report. Only CI cannot do without it.
set -eu
cd "$(dirname "$0")/.."
. scripts/common.sh

have chromium || have chromium-browser || apt_install chromium || {
    echo "The tests of the report need chromium, which could not be installed from here." >&2
    [ -z "${CI:-}" ]
}
