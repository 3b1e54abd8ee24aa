#!/usr/bin/env bash
# After an apply, restart the replicas and NATS nodes that it outdated. Arguments go to kubectl.
#
# A ready pod goes only while all of its set are available, and by eviction, so that the API server
# checks the disruption budget at that moment. An unready one goes once it has been so for two
# minutes, which is longer than an election in NATS. It is safe to stop this and run it again.
set -euo pipefail
flags=("$@")
kube() { kubectl ${flags[@]+"${flags[@]}"} "$@"; }
patience=${TIMEOUT_SECONDS:-1800}

# A line for each set, and then for each pod of a set.
survey() {
    kube get statefulsets,pods --selector app.kubernetes.io/name=variegate --output go-template='
        {{- range .items}}
            {{- if eq .kind "StatefulSet" -}}
                set {{.metadata.name}} {{or .status.updateRevision "-"}} {{.spec.replicas}}
                {{- ""}} {{or .status.availableReplicas 0}}
                {{- ""}} {{.metadata.generation}} {{or .status.observedGeneration 0}}{{"\n"}}
            {{- else if index .metadata.labels "controller-revision-hash"}}
                {{- $state := "unready"}}{{$since := .metadata.creationTimestamp}}
                {{- range .status.conditions}}
                    {{- if eq .type "Ready"}}
                        {{- $since = .lastTransitionTime}}
                        {{- if eq .status "True"}}{{$state = "ready"}}{{end}}
                    {{- end}}
                {{- end}}
                {{- if .metadata.deletionTimestamp}}{{$state = "stopping"}}{{end -}}
                pod {{(index .metadata.ownerReferences 0).name}}
                {{- ""}} {{index .metadata.labels "controller-revision-hash"}} {{$state}}
                {{- ""}} {{.metadata.namespace}} {{.metadata.name}} {{.metadata.uid}} {{$since}}{{"\n"}}
            {{- end}}
        {{- end}}'
}

# From a survey: "evict NAMESPACE POD UID" for what may go now, and "wait SET ..." for what is left.
plan() {
    local earlier=$(($(date +%s) - 120)) form=+%Y-%m-%dT%H:%M:%SZ
    earlier=$(date -u -d "@$earlier" $form 2>/dev/null || date -u -r "$earlier" $form)
    awk -v earlier="$earlier" '
        $1 == "set" {
            sets++; revision[$2] = $3; wanted[$2] = $4; available[$2] = $5; seen[$2] = ($6 == $7)
        }
        $1 == "pod" && seen[$2] {
            pod = $5 " " $6 " " $7
            if ($4 == "ready") ready[$2]++; else others[$2] = others[$2] ", " $6 " is " $4
            if ($3 == revision[$2]) next
            outdated[$2]++
            if ($4 == "unready" && $8 < earlier) print "evict", pod
            if ($4 == "ready") turn[$2] = pod
        }
        END {
            if (!sets) { print "Found no StatefulSet of Variegate." > "/dev/stderr"; exit 1 }
            for (set in wanted) {
                whole = seen[set] && !others[set] && ready[set] == wanted[set] &&
                    available[set] == wanted[set]
                if (whole && turn[set]) print "evict", turn[set]
                if (!whole || outdated[set])
                    print "wait", set ":", outdated[set] + 0, "outdated,", available[set], "of",
                        wanted[set], "available" others[set]
            }
        }'
}

evict() {
    printf '{"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": "%s"},
        "deleteOptions": {"preconditions": {"uid": "%s"}}}' "$2" "$3" |
        kube create --raw "/api/v1/namespaces/$1/pods/$2/eviction" --filename - >/dev/null
}

shown= progressed=$SECONDS
while true; do
    steps=$(survey | plan | sort)
    [ -n "$steps" ] || break
    while read -r step namespace pod uid; do
        if [ "$step" = evict ] && evict "$namespace" "$pod" "$uid"; then
            echo "Restarting $pod."
            progressed=$SECONDS
        fi
    done <<<"$steps"
    waits=$(sed -n 's/^wait //p' <<<"$steps")
    if ((SECONDS - progressed >= patience)); then
        printf 'Gave up after %s seconds with no progress:\n%s\n' "$patience" "$waits" >&2
        exit 1
    fi
    [ "$waits" = "$shown" ] || echo "$waits"
    shown=$waits
    sleep "${POLL_SECONDS:-5}"
done
echo "Every replica and NATS node is current and available."
