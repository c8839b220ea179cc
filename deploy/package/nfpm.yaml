# Read by scripts/package, from a directory that it has filled.
name: ssctl
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: ${MAINTAINER}
description: |-
  TCP slow-start algorithms as BPF congestion controls
  Loads other ways to start a TCP connection into a stock kernel, and shows
  whether they help. Installing this package changes no traffic.
umask: 0o022
contents:
  - {src: ssctl, dst: /usr/bin/ssctl}
  - {src: deploy/package/config.yaml, dst: /etc/ssctl/config.yaml, type: config|noreplace}
  - {src: deploy/package/exporter.env, dst: /etc/ssctl/exporter.env, type: config|noreplace}
  - {src: deploy/systemd/*, dst: /lib/systemd/system/, packager: deb}
  - {src: deploy/systemd/*, dst: /usr/lib/systemd/system/, packager: rpm}
  - {src: share/man/man8/*, dst: /usr/share/man/man8/}
  - {src: share/bash-completion/completions/ssctl, dst: /usr/share/bash-completion/completions/}
  - {src: share/fish/vendor_completions.d/ssctl.fish, dst: /usr/share/fish/vendor_completions.d/}
  - {src: share/zsh/site-functions/_ssctl, dst: /usr/share/zsh/vendor-completions/, packager: deb}
  - {src: share/zsh/site-functions/_ssctl, dst: /usr/share/zsh/site-functions/, packager: rpm}
  - {dst: /etc/ssctl, type: dir}
  - {dst: /etc/ssctl/conf.d, type: dir}
  - {dst: /var/lib/ssctl, type: dir}
  - {dst: /usr/share/ssctl, type: dir}
  - {dst: /usr/share/ssctl/grafana, type: dir}
  - {dst: /usr/share/ssctl/prometheus, type: dir}
  - {dst: /usr/share/doc/ssctl, type: dir}
  - {src: deploy/package/config.example.yaml, dst: /usr/share/doc/ssctl/}
  - {src: share/doc/ssctl/README.md, dst: /usr/share/doc/ssctl/}
  - {src: share/doc/ssctl/docs, dst: /usr/share/doc/ssctl/docs, type: tree}
  - {src: NOTICE.md, dst: /usr/share/doc/ssctl/}
  - {src: deploy/grafana/*.json, dst: /usr/share/ssctl/grafana/}
  - {src: deploy/prometheus/*.yml, dst: /usr/share/ssctl/prometheus/}
rpm:
  buildhost: localhost
scripts:
  postinstall: deploy/package/postinstall
  preremove: deploy/package/preremove
  postremove: deploy/package/postremove
