#!/usr/bin/env bash
# Install what is needed, run the paper's sections, and build the report. See analysis/README.md.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
paper_sections=(moment_check sim_study_1 sim_study_2 zika walkthrough)
extensions=(validity seir_study your_own_model)

usage() {
    cat <<END
usage: ./run_all.sh [--quick] [--paper-only] [--jobs N] [--out DIR] [SECTION ...]
       ./run_all.sh --verify [--replicates N] [--paper-only] [--jobs N] [SECTION ...]
       ./run_all.sh --test [PYTEST ARGUMENT ...]
       ./run_all.sh --setup

SECTION is any of: ${paper_sections[*]}; of the extensions:
${extensions[*]}; or report, to build only that. By default all run.
--paper-only leaves out the extensions, and the filter's fits that follow three of the sections.
Also passed to each section: --replicates N, --design-size K, --seed N, --scheme paper,
--scheduler ADDRESS.
--verify reruns sections into build/verify, and compares their tables with the committed ones;
with --replicates N, only the first N replicates of the two studies.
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

mode=run paper_only=false verify=false flags=() sections=()
while (($#)); do
    case $1 in
        -h | --help) usage && exit ;;
        --test | --setup) mode=${1#--} && shift && break ;;
        --verify) verify=true ;;
        --paper-only) paper_only=true && flags+=("$1") ;;
        --quick | --jobs=* | --out=* | --replicates=* | --design-size=* | --seed=* | --scheme=* | \
            --scheduler=*)
            flags+=("$1") ;;
        --jobs | --out | --replicates | --design-size | --seed | --scheme | --scheduler)
            (($# > 1)) || refuse "$1 needs a value"
            flags+=("$1" "$2") && shift ;;
        moment_check | sim_study_1 | sim_study_2 | zika | walkthrough | report) sections+=("$1") ;;
        validity | seir_study | your_own_model) sections+=("$1") ;;
        *) refuse "'$1' is neither a flag nor a section"$'\n'"$(usage)" ;;
    esac
    shift
done

if $verify; then
    verifiable=(moment_check sim_study_1 sim_study_2 zika)
    for flag in ${flags[@]+"${flags[@]}"}; do
        case $flag in
            --replicates*) verifiable=(sim_study_1 sim_study_2) ;;
            --quick | --out* | --design-size* | --seed*)
                refuse "--verify reruns the committed settings; leave out $flag" ;;
        esac
    done
    ((${#sections[@]})) || sections=("${verifiable[@]}")
    for section in "${sections[@]}"; do
        [[ " ${verifiable[*]} " == *" $section "* ]] ||
            refuse "with these flags --verify takes ${verifiable[*]}; not $section"
    done
    rm -rf "$root/build/verify" # its own cache too, so that everything is computed
    export SPATIAL_SIR_CACHE="$root/build/verify/cache"
    flags+=(--out "$root/build/verify")
elif ((${#sections[@]} == 0)); then
    sections=("${paper_sections[@]}")
    $paper_only || sections+=("${extensions[@]}")
fi
if [[ $mode == run && ! -d $root/outbreak_tool ]] && ! $paper_only; then
    refuse "the filter's fits need outbreak_tool/, which is not here; add --paper-only"
fi

if [[ $mode == run ]]; then set_up paper; else set_up paper,cluster,test; fi
# Run this checkout's library, even if the active environment holds another copy.
export PYTHONPATH="$root/src:$root/outbreak_tool:$root/analysis${PYTHONPATH:+:$PYTHONPATH}"

script() { "$python" "$root/analysis/$1.py" ${flags[@]+"${flags[@]}"}; }

case $mode in
    setup) command -v "$python" ;;
    test) cd "$root" && exec "$python" -m pytest --numprocesses auto --dist loadfile "$@" ;;
    run)
        [[ -t 2 ]] || export TQDM_MININTERVAL=15 # keep logs short
        for section in "${sections[@]}"; do
            if [[ -f $root/analysis/extensions/$section.py ]]; then
                script "extensions/$section"
            elif [[ $section != report ]]; then
                script "$section"
            fi
            if ! $paper_only && [[ -f $root/analysis/extensions/${section}_filter.py ]]; then
                script "extensions/${section}_filter"
            fi
        done
        if $verify; then script verify; else script report; fi ;;
esac
