/* SPDX-License-Identifier: MIT */
/* Names for the numbers in the other maps, for people with bpftool. No packet reads them. */
#pragma once

struct router_name {
	char name[ROUTERS_NAME_SIZE];
};

/* By the key of `routes`, and every `destination`. Shared prefixes follow the routers. */
BPF_ARRAY(routers, struct router_name, ROUTERS_ROWS);

struct mark_name {
	char name[MARKS_NAME_SIZE];
	char carried_as[MARKS_CARRIED_AS_SIZE];
};

/* By mark: also by `colour`, `layer` or `discriminator`, which are marks. */
BPF_ARRAY(marks, struct mark_name, MARKS_ROWS);

struct prefix_name {
	char prefix[PREFIX_NAMES_PREFIX_SIZE];
	char router[PREFIX_NAMES_ROUTER_SIZE];
};

/* Row for row with `prefixes`. */
BPF_ARRAY(prefix_names, struct prefix_name, PREFIX_NAMES_ROWS);

struct table_key {
	char table[TABLE_KEYS_TABLE_SIZE];
	char key[TABLE_KEYS_KEY_SIZE];
};

/* How the key of each of the scheme's tables is made. */
BPF_ARRAY(table_keys, struct table_key, TABLE_KEYS_ROWS);
