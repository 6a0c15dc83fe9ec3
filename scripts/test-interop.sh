#!/usr/bin/env bash
# `npm run test:interop`. The tests start these servers themselves, on loopback.
set -euo pipefail

scripts/install-packages.sh nginx-light caddy pgbouncer apache2-bin libapache2-mod-auth-openidc \
  python3-authlib python3-requests
scripts/install-apps.sh

vitest run --project interop
playwright test --project interop --output test-results/interop
