# Sourced by the other scripts: `use_environment EXTRA` goes to the project's root and activates
# .venv, with the project and that extra installed.

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.1{4,3,2,1}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: no Python 3.11 or later was found; install one, or set PYTHON to its path" >&2
    return 1
}

use_environment() {
    local extra=$1 python wanted stamp
    cd "$(dirname "${BASH_SOURCE[0]}")/.."

    # An environment holds absolute paths, so one that has been moved is made anew.
    if [[ "$(cat .venv/made-in 2>/dev/null)" != "$(pwd -P)" || ! -x .venv/bin/python ]]; then
        python=$(find_python)
        if [[ -f .venv/made-in || ! -x .venv/bin/pip ]]; then
            echo "Creating .venv" >&2
            "$python" -m venv --clear .venv
        fi
        pwd -P >.venv/made-in
    fi
    export VIRTUAL_ENV="$PWD/.venv" PATH="$PWD/.venv/bin:$PATH"
    # Python compiles the few modules that are used faster than pip compiles them all, but it must
    # be allowed to keep them: else every process spends seconds on numba's and Faust's source.
    unset PYTHONDONTWRITEBYTECODE

    stamp=".venv/installed-$extra"
    wanted=$(cksum <pyproject.toml)
    if [[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]]; then
        echo "Installing floc-stream[$extra] into .venv (a minute or two the first time)" >&2
        python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[$extra]" >&2
        echo "$wanted" >"$stamp"
    fi
}
