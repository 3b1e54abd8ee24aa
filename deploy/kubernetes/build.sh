#!/usr/bin/env bash
# Run the build's Job anew, and wait until it completes or fails. Arguments go to kubectl.
set -euo pipefail
flags=("$@")
kube() { kubectl ${flags[@]+"${flags[@]}"} "$@"; }
pods=(--selector batch.kubernetes.io/job-name=variegate-build)

kube delete job variegate-build --ignore-not-found
kube apply --kustomize "$(dirname "$0")/build"

# `kubectl wait` takes one condition, and so would outwait a failure.
shown=
while true; do
    conditions=$(kube get job variegate-build \
        --output 'jsonpath={range .status.conditions[?(@.status=="True")]}{.type} {end}')
    case " $conditions" in
    *" Complete "*)
        echo "The build is complete."
        exit 0
        ;;
    *" Failed "* | *" FailureTarget "*)
        kube logs "${pods[@]}" --prefix --tail 20 >&2 || true
        echo "The build failed." >&2
        exit 1
        ;;
    esac
    # A pod that cannot start fails nothing, so show it.
    states=$(kube get pods "${pods[@]}" --no-headers --ignore-not-found | awk '{print $1, $3}')
    [ "$states" = "$shown" ] || echo "$states"
    shown=$states
    sleep "${POLL_SECONDS:-5}"
done
