# What ssctl loads at boot, together with the files in conf.d. As shipped, nothing.
#
# To see what an edit would change, and then to apply it:
#
#   ssctl apply -f /etc/ssctl/config.yaml -f /etc/ssctl/conf.d --dry-run
#   systemctl reload-or-restart ssctl
#
# /usr/share/doc/ssctl/config.example.yaml shows more.

congestion_controls: []
