congestion_controls:
  - {algorithm: hystartpp}
# As shipped, only sockets that select it use it.
#default: hystartpp
