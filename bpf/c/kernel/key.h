/* Makes a path's key from its socket, cheaply enough that no flow needs to store it. */
#pragma once

#include "../shared/keys.h"
#include "types.h"

static inline void read_path_key(struct sock *sk, struct path_key *key)
{
	struct sock_common *common = &sk->__sk_common;

	key->netns_cookie = net_of(sk)->net_cookie;
	key->device = common->skc_bound_dev_if;
	key->_padding = 0;
	if (uses_ipv6(common)) {
		copy_ipv6(&key->destination, &common->skc_v6_daddr);
		undo_nat64(&key->destination);
	} else {
		map_ipv4(&key->destination, common->skc_daddr);
	}
}
