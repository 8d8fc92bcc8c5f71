#!/bin/sh
exec sh "$(dirname "$0")/../build-rust.sh" rates
