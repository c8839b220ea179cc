# What ssctl loads at boot. As shipped, nothing.
#
#   ssctl apply -f /etc/ssctl/config.yaml --dry-run    shows what an edit would change
#   systemctl reload-or-restart ssctl                  applies it
#
# /usr/share/doc/ssctl/config.example.yaml shows more.

congestion_controls: []
