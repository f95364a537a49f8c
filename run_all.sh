#!/usr/bin/env bash
# Install what is needed, run the paper's sections, and build the report. See analysis/README.md.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
all_sections=(moment_check sim_study_1 sim_study_2 zika walkthrough)

usage() {
    cat <<END
usage: ./run_all.sh [--quick] [--jobs N] [--out DIR] [SECTION ...]
       ./run_all.sh --test [PYTEST ARGUMENT ...]
       ./run_all.sh --setup

SECTION is any of: ${all_sections[*]} (default: all), or report to build only that.
Also passed to each section: --replicates N, --design-size K, --seed N, --scheduler ADDRESS.
--setup installs everything, tools included, and prints the path of the Python to use.
END
}

refuse() {
    echo "run_all.sh: $1" >&2
    exit 2
}

# has_package PYTHON EXTRAS: are the package, its dependencies and these extras all installed?
has_package() {
    "$1" - "$root/pyproject.toml" "$2" 2>/dev/null <<'END'
import importlib.metadata, re, sys, tomllib

with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
extras = [project["optional-dependencies"][extra] for extra in sys.argv[2].split(",")]
for requirement in sum(extras, [project["name"], *project["dependencies"]]):
    importlib.metadata.version(re.match(r"[\w.-]+", requirement)[0])
END
}

create_venv() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.11 python3.12 python3.13 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$candidate" -m venv --clear "$root/.venv" && return
            refuse "$candidate cannot create $root/.venv; on Debian or Ubuntu, install python3-venv"
        fi
    done
    refuse "Python 3.11 or later was not found; install it, or set PYTHON to its path"
}

# set_up EXTRAS: set $python to an interpreter that has all it needs, installing if none has.
set_up() {
    for python in python python3 "$root/.venv/bin/python"; do
        has_package "$python" "$1" && return
    done
    "$python" -m pip --version >/dev/null 2>&1 || create_venv
    echo "Installing into $root/.venv" >&2
    local install=("$python" -m pip install --quiet --editable "${root}[$1]")
    # Wheels only: on a Python that the pins predate, fail at once instead of compiling NumPy.
    "${install[@]}" --only-binary :all: --constraint "$root/requirements.txt" >&2 && return
    echo "The pinned versions cannot be installed here; trying the newest that fit." >&2
    "${install[@]}" --prefer-binary >&2
}

mode=run flags=() sections=()
while (($#)); do
    case $1 in
        -h | --help) usage && exit ;;
        --test | --setup) mode=${1#--} && shift && break ;;
        --quick | --jobs=* | --out=* | --replicates=* | --design-size=* | --seed=* | --scheduler=*)
            flags+=("$1") ;;
        --jobs | --out | --replicates | --design-size | --seed | --scheduler)
            (($# > 1)) || refuse "$1 needs a value"
            flags+=("$1" "$2") && shift ;;
        moment_check | sim_study_1 | sim_study_2 | zika | walkthrough | report) sections+=("$1") ;;
        *) refuse "'$1' is neither a flag nor a section"$'\n'"$(usage)" ;;
    esac
    shift
done

if [[ $mode == run ]]; then set_up paper; else set_up paper,cluster,test; fi
# Run this checkout's library, even if the active environment holds another copy.
export PYTHONPATH="$root/src:$root/outbreak_tool${PYTHONPATH:+:$PYTHONPATH}"

case $mode in
    setup) command -v "$python" ;;
    test) cd "$root" && exec "$python" -m pytest "$@" ;;
    run)
        [[ -t 2 ]] || export TQDM_MININTERVAL=15 # keep logs short
        ((${#sections[@]})) || sections=("${all_sections[@]}")
        for section in "${sections[@]}"; do
            [[ $section == report ]] || "$python" "$root/analysis/$section.py" ${flags[@]+"${flags[@]}"}
        done
        "$python" "$root/analysis/report.py" ${flags[@]+"${flags[@]}"} ;;
esac
