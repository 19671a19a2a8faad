# Sourced with what to install. Enters the checkout, and the virtual environment $VENV or .venv.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
VENV=${VENV:-$PWD/.venv}
[ -x "$VENV/bin/pip" ] || "${PYTHON:-python3}" -m venv "$VENV"
export PATH="$VENV/bin:$PATH"
python -m pip install --quiet --disable-pip-version-check --editable "$1"
