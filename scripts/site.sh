#!/usr/bin/env bash
# Builds the manual as a site in build/site, or in the folder given. Any warning is an error.
source "$(dirname "$0")/environment.sh" '.[docs]'
site=${1:-build/site}
python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site . "$site"
echo "Open $site/index.html"
