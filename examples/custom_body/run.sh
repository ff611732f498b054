#!/bin/sh
# Collect, train and fly a body of your own: run.sh [FOLDER]. Needs a C++17 compiler.
set -eu
here=$(dirname "$0")
out=${1:-out/custom_body}
include=$(python -c "import hamadapt; print(hamadapt.get_include())")

build() { "${CXX:-c++}" -std=c++17 -O1 -DNDEBUG -isystem "$include" -I "$1" "$here/fly.cpp" -o "$1/fly"; }

# The observer needs no model, so it flies the training flights.
hamadapt export --vehicle "$here/vehicle.toml" --dt 0.01 --out "$out/observer" >/dev/null
build "$out/observer"
mkdir -p "$out/logs"
for number in 1 2 3 4 5 6; do
    "$out/observer/fly" $number >"$out/logs/flight$number.csv"
done

python "$here/train.py" "$out/logs" "$out/model.safetensors"
hamadapt export "$out/model.safetensors" --dt 0.01 --out "$out/composite" >/dev/null
build "$out/composite"

# Both laws on a new path, in a new current.
for law in observer composite; do
    printf '%s: ' $law
    "$out/$law/fly" 9 2>&1 >"$out/$law.csv"
done
