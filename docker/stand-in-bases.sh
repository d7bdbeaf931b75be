#!/usr/bin/env bash
# For a Debian machine that can pull no image: makes stand-ins for the three base images from
# debootstrap and this machine's Rust, and prints the settings that select them. Run it as root.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)

stand_in_exists() { docker image inspect "oktacast-stand-in/$1" >/dev/null 2>&1; }

import_as() {
  local name=$1
  shift
  tar -C "$root" -c . | docker import "$@" - "oktacast-stand-in/$name"
}

install_packages() {
  chroot "$root" sh -c "apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $* && apt-get clean"
}

make_images() {
  root=$(mktemp -d)
  trap 'rm -rf --one-file-system "$root"' EXIT
  chmod 755 "$root"
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
  debootstrap --variant=minbase --include=ca-certificates bookworm "$root" "$mirror"
  import_as runtime

  # Like the official image: set up on first start from POSTGRES_USER and POSTGRES_PASSWORD.
  printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
  install_packages postgresql-15
  install -d -m 700 "$root/var/lib/postgresql/data"
  chroot "$root" chown postgres: /var/lib/postgresql/data
  install /dev/stdin "$root/entrypoint" <<'SCRIPT'
#!/bin/bash -e
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  initdb --username="$POSTGRES_USER" --pwfile=<(echo "$POSTGRES_PASSWORD") --encoding=UTF8 --auth-local=trust --auth-host=scram-sha-256
  echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
  echo "listen_addresses = '*'" >>"$PGDATA/postgresql.conf"
  echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
fi
exec "$@"
SCRIPT
  import_as postgres -c 'USER postgres' -c 'ENTRYPOINT ["/entrypoint"]' \
    -c 'ENV PGDATA=/var/lib/postgresql/data PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin'

  # The crates are vendored, so the build inside needs no network.
  install_packages gcc libc6-dev
  mkdir -p "$root/opt/rust" "$root/root/.cargo"
  cp -a "$(rustc --print sysroot)"/{bin,lib} "$root/opt/rust"
  (cd "$repository" && cargo vendor --locked "$root/opt/vendor") | sed "s|$root||" >"$root/root/.cargo/config.toml"
  import_as rust -c 'ENV PATH=/opt/rust/bin:/usr/bin:/bin'
}

stand_in_exists rust || make_images >&2
for name in rust runtime postgres; do
  echo "${name^^}_IMAGE=oktacast-stand-in/$name"
done
