#!/bin/sh
# Installs the service from a checkout into a new virtual environment, at the locked versions.
# Usage: install.sh CHECKOUT ENVIRONMENT
set -eu
python3 -m venv "$2"
"$2/bin/pip" install --quiet --constraint "$1/requirements.lock" "$1[service,aws]"
if command -v cargo >/dev/null; then
  "$2/bin/pip" install --quiet --no-deps "$1/native"
fi
