#!/bin/sh
# Installs the programs that the pipeline runs, unless they are on the PATH.
set -eu
cd "$(dirname "$0")/.."
. scripts/common.sh

missing_programs() {
    for program in pw.x open_grid.x pw2wannier90.x wannier90.x ps; do
        have "$program" || printf '%s ' "$program"
    done
}

missing=$(missing_programs)
if [ -n "$missing" ]; then
    echo "Not on the PATH: $missing"
    packages=
    case $missing in *pw.x* | *open_grid.x* | *pw2wannier90.x*)
        packages="quantum-espresso openmpi-bin libopenblas0" ;;
    esac
    have wannier90.x || packages="$packages wannier90"
    have ps || packages="$packages procps"  # AiiDA follows local jobs with it
    apt_install $packages && [ -z "$(missing_programs)" ] ||
        give_up "programs are missing (${missing% })" "${packages# }" "qe wannier90"
fi

# These two only bring speed: with Debian's default BLAS, pw.x is several times slower.
optional=
if [ "$(command -v pw.x)" = /usr/bin/pw.x ] && have dpkg-query; then
    ldd /usr/bin/pw.x | grep -Eq 'openblas|mkl|blis' || optional=libopenblas0
    have mpirun || optional="$optional openmpi-bin"
fi
if [ -n "$optional" ]; then
    apt_install $optional || echo "pw.x would be faster after: sudo apt-get install $optional"
fi

# `verdi node graph generate` draws with it; nothing else does.
have dot || apt_install graphviz || echo "To draw provenance graphs, install graphviz (apt or conda)."
