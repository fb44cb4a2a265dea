# What the install scripts share.

have() { command -v "$1" >/dev/null 2>&1; }

# Fails where there is no apt, or no right to use it.
apt_install() {
    have apt-get || return 1
    if [ "$(id -u)" = 0 ]; then
        as_root=
    elif have sudo && { [ -t 0 ] || sudo -n true 2>/dev/null; }; then
        as_root=sudo
    else
        return 1
    fi
    echo "Installing with ${as_root:+sudo }apt-get: $*"
    # One unreachable source makes the update fail, though the others may hold all we need.
    $as_root apt-get update -qq || true
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=300 "$@" >/dev/null
}

# give_up WHAT APT_PACKAGES CONDA_PACKAGES
give_up() {
    cat >&2 <<END
error: $1, and could not be installed from here. Use one of these, then try again:
    sudo apt-get install $2
    conda install -c conda-forge $3
END
    exit 1
}
