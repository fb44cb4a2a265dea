#!/bin/sh
# usage: install-optional.sh PROGRAM PURPOSE, for a program that its apt package is named after.
set -eu
cd "$(dirname "$0")/.."
. scripts/common.sh

have "$1" || apt_install "$1" || echo "$2 needs $1, which could not be installed from here."
