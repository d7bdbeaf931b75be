#!/usr/bin/env bash
# Builds the image and takes the compose stack through its life: first start, upload, training on
# two workers, `down` and `up`, backup and restore, and an upgrade from each release's database.
# It works on a copy and removes what it starts.
#
#   docker/check.sh [--stand-in-bases] [PAIRS_FILE YEAR]
set -euo pipefail
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
git ls-files --cached --others --exclude-standard -z | tar --null -T - -c | tar -C "$copy" -x
{
  echo "POSTGRES_PASSWORD=$(head -c 18 /dev/urandom | base64)"
  echo "PUBLISH=127.0.0.1:18080-18081"
  # The releases' databases have feeds, which must not reach the real providers. The API answers them 404.
  echo "OKTACAST_FEED_URLS=$(printf '%s=http://api:8080/none,' dynamical open-meteo iem dwd ogimet)"
  if [ "${1:-}" = --stand-in-bases ]; then shift && docker/stand-in-bases.sh; fi
} >"$copy/docker/.env"
cd "$copy/docker"

if docker compose version >/dev/null 2>&1; then tool=(docker compose); else tool=(docker-compose); fi
compose() { "${tool[@]}" --project-name oktacast-check "$@"; }
trap 'compose down --volumes; rm -rf "$copy"' EXIT

api() { curl -sS --fail-with-body --noproxy '*' -H "Authorization: Bearer $key" "http://$address$1" "${@:2}"; }
expect() { [ "$2" = "$3" ] && echo "ok: $1" || { echo "FAILED: $1: expected $3, got $2" && exit 1; }; }
eventually() {
  for _ in $(seq 300); do "$@" >/dev/null 2>&1 && return || sleep 1; done
  echo "FAILED: $*" && compose logs && exit 1
}
is_healthy() { docker inspect --format '{{.State.Health.Status}}' $(compose ps -q api) | uniq | tr -d '\n' | grep -x healthy; }
has_succeeded() { api "/v1/jobs/$1" | jq -e '.status == "succeeded"'; }
up() {
  compose up -d --scale worker=2 --scale api=2
  eventually is_healthy
  address=$(compose port api 8080)
}
start_empty_database() {
  compose down --volumes
  compose up -d postgres
  eventually compose exec -T postgres pg_isready --host=127.0.0.1
}
state() { { api /v1/pairs && api /v1/models && api "/v1/stations/$station/forecast"; } | sha256sum; }

compose build api
key=$(compose run --rm -T api keys create check --scope admin)
pairs=${1:-$copy/simulated.csv} year=${2:-2023}
[ $# -gt 0 ] || compose run --rm -T api simulate >"$pairs"
up
expect "two workers run" "$(compose ps -q worker | wc -l)" 2
expect "not as root" "$(compose exec -T api id -u)" 10001
expect "a key is needed" "$(key=wrong api /v1/stations | jq .status)" 401

# The schedule would otherwise add models between the looks that are compared.
api /v1/sources/default -X PUT -d '{"methods": []}' >/dev/null
api /v1/pairs --data-binary "@$pairs" | jq -c '{new, warnings}'
eventually has_succeeded "$(api /v1/training-runs -d "{\"methods\": [\"polr\", \"auto\"], \"year\": $year}" | jq .id)"
station=$(api /v1/stations | jq -r '.stations[0].id')
expect "it predicts" "$(api "/v1/stations/$station/forecast?strict=true" | jq -r '.predictions[0].method')" auto
api /v1/stations -d '[{"station": "grid", "latitude": 52.5, "longitude": 13.4}]' >/dev/null
grib=$copy/tests/fixtures/ensemble.grib2
expect "a child process reads GRIB" "$(api /v1/predict --data-binary "@$grib" | jq '.predictions | length > 0')" true
before=$(state)

compose down
up
expect "everything outlives down and up" "$(state)" "$before"

compose exec -T postgres pg_dump --username=oktacast --format=custom >backup.dump
start_empty_database
compose exec -T postgres pg_restore --username=oktacast --dbname=oktacast --single-transaction <backup.dump
up
expect "everything outlives a restore" "$(state)" "$before"
eventually has_succeeded "$(api /v1/reports -d '{"methods": ["raw", "polr"]}' | jq .id)"
echo "ok: the restored queue runs jobs"

for release in "$copy"/tests/fixtures/releases/*; do
  recorded() { gunzip <"$release/answers.json.gz" | jq "$@"; }
  start_empty_database
  gunzip <"$release/database.sql.gz" | compose exec -T postgres psql --username=oktacast -q -v ON_ERROR_STOP=1 >/dev/null
  key=$(recorded -r .key)
  up
  for path in /v1/pairs /v1/reports/2/csv; do
    expect "${release##*/} upgrades with its $path" "$(api $path | sha256sum)" \
      "$(recorded -j ".exchanges[] | select(.path == \"$path\").answer" | sha256sum)"
  done
  predict='.exchanges[] | select(.path == "/v1/predict?method=mlp")'
  expect "its models answer as before" \
    "$(api '/v1/predict?method=mlp' -d "$(recorded "$predict.body")" | jq -c '[.predictions[].pmf[] * 1e6 | round]')" \
    "$(recorded -c "$predict.answer | [.predictions[].pmf[] * 1e6 | round]")"
  for job in $(recorded '.waiting_jobs[]'); do eventually has_succeeded "$job"; done
  echo "ok: its waiting jobs run"
done
