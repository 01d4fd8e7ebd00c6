#!/usr/bin/env bash
# Runs a compiler command that precompiles a header, and writes a checksum of all that it read to
# OUTPUT.sum. ccache hashes that in place of the output, which differs from one build to the next.
set -euo pipefail
"$@"

previous=
for argument in "$@"; do
  [[ $previous != -o ]] || output=$argument
  [[ $previous != -MF ]] || depfile=$argument
  previous=$argument
done
sed -e '1s/^[^:]*://' -e 's/\\$//' "$depfile" | xargs cat | sha256sum >"$output.sum"
