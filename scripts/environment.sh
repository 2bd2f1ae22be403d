# Sourced by `run` and `test`: keeps .venv in step with setup.cfg.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin
# pip writes no bytecode below, so Python must, or every process would compile its imports anew.
unset PYTHONDONTWRITEBYTECODE

# prepare NAME EXTRAS: install the checkout with these extras, unless that is already done.
prepare() {
    local stamp=$root/.venv/installed-$1 wanted
    wanted="$root $(cksum <"$root/setup.cfg")"
    if [ -x "$bin/linklevel" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "linklevel needs Python 3.11 or later: set PYTHON to such an interpreter" >&2
        exit 1
    fi
    echo "Installing linklevel and its dependencies into $root/.venv ..." >&2
    "${PYTHON:-python3}" -m venv "$root/.venv"
    # setuptools warns of every editable install with two top-level packages.
    local install=("$bin/python" -W ignore -m pip install --quiet --disable-pip-version-check --no-compile)
    "${install[@]}" --upgrade pip >&2 # the one that comes with Python 3.11 is much slower
    "${install[@]}" --editable "$root$2" >&2
    echo "$wanted" >"$stamp"
}
