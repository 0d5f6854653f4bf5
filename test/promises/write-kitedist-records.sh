#!/bin/bash
# Has a build write kitedist's record and its note of pending commands. Usage: write-kitedist-records.sh DIST ARCHIVE.tar.gz
# Run it once for each format. An archive is never written again.
set -euo pipefail
kitedist="$(realpath "$1")/kitedist.js -P $(realpath "$(dirname "$0")/../support/local-shell")" archive=$(realpath -m "$2")
HOME=$(mktemp -d)
trap 'rm -rf "$HOME"' EXIT
cd "$HOME" && mkdir -p site/uploads
cat >Distfile <<'END'
app: site -> host install -oatomic,remove,nochkowner,nochkgroup live ; shared uploads ; healthcheck "! grep bad live/page" ;
owed: Distfile -> host install -onochkowner,nochkgroup copy ; cmdspecial "echo $FILES > ready/files" ;
END
echo uploaded >site/uploads/file
for page in first second bad the-third; do echo $page >site/page && $kitedist --keep 3 app || test $page = bad; done
$kitedist owed || test -e .kitedist-pending-*
tar -czf "$archive" --numeric-owner --sort=name .
