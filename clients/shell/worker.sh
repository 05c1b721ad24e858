#!/usr/bin/env bash
# Works on a session until it is done: worker.sh SESSION PROGRAM [ARGUMENT...]
# The program reads a design as a JSON object on stdin, and prints its outputs as one.
set -euo pipefail
url=${R2SERVICE_URL:-http://127.0.0.1:8080} session=$1 results='[]' reply=$(mktemp); shift; trap 'rm -f "$reply"' EXIT

call() { # METHOD FIELDS. While the server is away, curl repeats the call for up to 10 minutes.
    curl -sS --noproxy '*' --retry 600 --retry-delay 1 --retry-all-errors -o "$reply" \
        -H 'Content-Type: application/json' -H @<(echo "Authorization: Bearer ${R2SERVICE_TOKEN-}") \
        -d "{\"session\": \"$session\", \"requestId\": \"$(od -An -N16 -tx8 /dev/urandom | tr -d ' ')\", $2}" \
        "${url%/}/r2service.v1.OptimizerService/$1"
    jq 'if .code then .message + "\n" | halt_error(1) else empty end' "$reply"
}

while true; do
    call Ask "\"count\": 1, \"byName\": true, \"results\": $results"
    results='[]' id=$(jq '.candidates[0].id' "$reply")
    if [[ $(jq .done "$reply") == true ]]; then break
    elif [[ $id == null ]]; then sleep "$(jq '.retryAfterSeconds // 1' "$reply")"
    elif outputs=$("$@" <<<"$(jq -c '.candidates[0].params' "$reply")"); then results="{\"id\": $id, \"outputs\": $outputs}"
    else call Fail "\"id\": $id, \"reason\": \"the program exited with $?\""
    fi
done
