#!/bin/sh
exec sh scripts/test.sh test/platforms "$@"
