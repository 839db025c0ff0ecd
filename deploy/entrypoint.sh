#!/bin/sh
# Numba reads its cache only from a folder that it could write to, and the image's root may be read-only.
set -e
cp -R /opt/kernels/. "$NUMBA_CACHE_DIR"
exec breakoutd "$@"
